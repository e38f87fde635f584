import { randomInt } from 'node:crypto';

const TRIES = 32;
/** Within the ephemeral port range, where no service expects a particular port to be free. */
const PORTS = { first: 49_152, pairs: 8000 } as const;

/** Opens something on a free even port for RTP, and on the next for RTCP. */
export async function onPortPair<T extends { close(): unknown }>(
  open: (port: number, channel: 'rtp' | 'rtcp') => Promise<T>,
): Promise<[T, T]> {
  for (let attempt = 1; ; attempt++) {
    const port = PORTS.first + 2 * randomInt(PORTS.pairs);
    let rtp: T | undefined;
    try {
      rtp = await open(port, 'rtp');
      return [rtp, await open(port + 1, 'rtcp')];
    } catch (error) {
      await rtp?.close();
      if (attempt === TRIES) throw error;
    }
  }
}

import { formatEndpoint, parseHostPort } from '../../../src/address.js';
import { AsfrecError } from '../../../src/errors.js';
import { publish } from '../../../src/io/file.js';
import { reportingDamage } from '../../../src/reader/damage-log.js';
import { type Destination, describeReplay, destinationsOf } from '../../../src/replay/describe.js';
import { looped } from '../../../src/replay/loop.js';
import { Playlist } from '../../../src/replay/playlist.js';
import { play } from '../../../src/replay/schedule.js';
import type { PacketStream, TimedPacket } from '../../../src/replay/timed-packet.js';
import { counted } from '../../../src/text.js';
import { resolveHost, type SenderOptions, UdpSender } from '../../net/sender.js';
import { formatClock, formatDuration } from '../../settings/units.js';
import { SYSTEM_CLOCK, wait } from '../../timers/clock.js';
import { openerFor, type StoreOptions } from '../locations.js';
import { stopSignal } from '../signals.js';
import { print, terminal } from '../terminal.js';

interface ReplayOptions extends SenderOptions, StoreOptions {
  to: string;
  speed: number;
  start?: number;
  end?: number;
  loop: boolean;
  sdpOut?: string;
  delay: number;
  ttl: number;
  force: boolean;
}

export async function replay(paths: string[], options: ReplayOptions): Promise<void> {
  const { signal } = stopSignal();
  const to = parseHostPort(options.to);
  if (!to) throw new AsfrecError('USAGE', `--to takes HOST, HOST:PORT or [IPV6]:PORT, not "${options.to}"`);
  const { start: startMs = 0, end: endMs = Infinity } = options;
  if (endMs <= startMs) throw new AsfrecError('USAGE', '--end must be later than --start');
  const address = await resolveHost(to.address);

  const playlist = await Playlist.open(
    paths,
    reportingDamage((message) => terminal.warn(message), { open: openerFor(options) }),
  );
  for (const warning of playlist.warnings) terminal.warn(warning);
  if (startMs > playlist.durationMs)
    throw new AsfrecError('USAGE', `--start is beyond the end, at ${formatDuration(playlist.durationMs)}`);
  const destinations = destinationsOf(playlist.sessions, address, to.port);
  checkPorts(destinations, to.port);
  if (options.sdpOut !== undefined) {
    const streams = playlist.streams.map((stream) => ({ ...stream, format: playlist.formatAt(stream, startMs) }));
    const sdp = describeReplay(playlist.title, streams, destinations, options.ttl);
    await publish(options.sdpOut, options, (sink) => sink.write(Buffer.from(sdp), 0));
  }
  await wait(options.delay, signal);
  const pass = (): PacketStream => playlist.packets({ startMs, endMs });
  await send(options.loop ? looped(pass) : pass(), destinations, address, options, signal);
}

function checkPorts(destinations: readonly Destination[], firstPort: number | undefined): void {
  const ports = destinations.map(({ rtp }) => rtp.port);
  if (ports.includes(0)) throw new AsfrecError('USAGE', 'it has no ports of its own to keep; use --to HOST:PORT');
  if (destinations.some(({ rtp, rtcp }) => Math.max(rtp.port, rtcp.port) > 65_535)) {
    throw new AsfrecError(
      'USAGE',
      `its ${counted(ports.length, 'session')} do not fit in the ports from ${firstPort} on`,
    );
  }
  if (new Set(ports).size < ports.length)
    terminal.warn('some sessions were recorded on the same port; --to HOST:PORT keeps them apart');
}

async function send(
  packets: PacketStream,
  destinations: Destination[],
  address: string,
  options: ReplayOptions,
  signal: AbortSignal,
): Promise<void> {
  const sender = await UdpSender.open(address, options);
  const sent = { rtp: 0, rtcp: 0, timeUs: 0 };
  const sendOne = ({ bytes, session, channel, stream, timeUs }: TimedPacket): Promise<void> | undefined => {
    sent[stream ? 'rtp' : 'rtcp']++;
    sent.timeUs = timeUs;
    return sender.send(bytes, (destinations[session] as Destination)[channel]);
  };
  const timer = setInterval(
    () => terminal.status(`replaying ${formatClock(sent.timeUs / 1000)}  ${counted(sent.rtp, 'packet')}`),
    500,
  );
  try {
    await play(packets, { speed: options.speed, clock: SYSTEM_CLOCK, signal, send: sendOne });
  } finally {
    clearInterval(timer);
    terminal.status('');
    await sender.close();
  }
  const where =
    destinations
      .slice(0, 8)
      .map(({ rtp }) => formatEndpoint(rtp))
      .join(', ') + (destinations.length > 8 ? ', ...' : '');
  print([`sent ${counted(sent.rtp, 'RTP packet')} and ${counted(sent.rtcp, 'RTCP packet')} to ${where}`]);
}

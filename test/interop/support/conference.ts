/** Recordings of media that ffmpeg encodes and packetizes, arranged on a timeline by the test. */
import { freePorts, listen, until, workspace } from '../../support/cli.js';
import { tsOf } from '../../support/packets.js';
import { ffmpeg } from './tools.js';

/**
 * The source file, the SDP lines of a session at `port`, and `at`, which gives the packets as a participant would send
 * them from some time on.
 */
export async function encoded(input, encode, rateHz, pt = 96) {
  const [source, port] = [workspace()('source.mkv'), await freePorts(2)];
  await ffmpeg`-f lavfi -i ${input} ${encode.split(' ')} ${source}`.output();
  const received = await listen(port, 1);
  const text =
    await ffmpeg`-readrate 8 -i ${source} -c copy -payload_type ${pt} -f rtp ${`rtp://127.0.0.1:${port}`}`.output();
  let count = 0;
  await until(() => {
    const before = count;
    count = received.length;
    return count > 0 && count === before;
  });
  const first = tsOf(received[0]);
  const at = ({ startMs = 0, ssrc, session }) => {
    let ms = 0;
    return received.map((packet) => {
      const bytes = Buffer.from(packet.bytes);
      bytes.writeUInt32BE(ssrc, 8);
      ms = Math.max(ms, (((tsOf(packet) - first) | 0) * 1000) / rateHz);
      return { ms: startMs + ms, session, bytes };
    });
  };
  const lines = (to) =>
    text
      .slice(text.indexOf('\nm=') + 1)
      .trim()
      .replace(` ${port} `, ` ${to} `)
      .split(/\r?\n/);
  return { source, lines, at };
}

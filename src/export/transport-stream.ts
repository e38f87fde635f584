/** A transport stream as its sender made it: the RTP payloads in order, repaired, and each once. */
import type { RtpStream } from '../asf-mapping/streams.js';
import { AsfrecError } from '../errors.js';
import type { MediaPacket } from '../frames/packet.js';
import type { MediaStream } from '../frames/source.js';
import { Appender, type ByteSink } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { KeyframeFinder } from '../keyframes/finder.js';
import { TransportWatcher } from '../keyframes/transport-watcher.js';
import { ProgramTables } from '../mpeg-ts/tables.js';
import { REPAIR } from '../repair/packet.js';
import type { TimeRange } from '../replay/timed-packet.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import { withParameters } from '../sdp/payload-format.js';
import type { Excerpt } from './excerpt.js';

/** A sender that restarts may be heard under both its SSRCs for this long. */
const MAX_OVERLAP_US = 500_000;
/** A keyframe older than this is not worth going back for. */
const MAX_REWIND_US = 60e6;

/** Where the output begins: after this many packets, and with the tables in this format's parameters. */
interface Start {
  skipped: number;
  format: PayloadFormat;
}

/** A repaired packet comes later than its place in the stream, so its arrival says nothing of that. */
const isTimed = ({ repair }: MediaPacket): boolean => repair === 0 || repair === REPAIR.duplicatePath;

/** The range goes by arrival, as that of a capture does. Returns the part of the playlist that was written. */
export async function writeTransportStream(
  excerpt: Excerpt,
  stored: readonly RtpStream[],
  { startMs = 0, endMs = Infinity }: TimeRange,
  sink: ByteSink,
  onProgress: (done: number) => void,
): Promise<{ startUs: number; endUs: number }> {
  const [startUs, endUs] = [startMs > 0 ? startMs * 1000 : -Infinity, endMs * 1000];
  const streams = streamsInRange(excerpt, stored, startUs, endUs);
  const [first] = streams as [MediaStream];
  // A file's own header has tables only if it is a later segment, so a whole recording gets nothing added.
  const { format } = stored.find(({ number }) => first.carriers.has(number)) as RtpStream;
  const start = startUs > first.firstUs ? await findStart(excerpt, first, startUs) : { skipped: 0, format };
  const lastUs = Math.min(endUs, (streams.at(-1) as MediaStream).lastUs);
  const written = { startUs: Infinity, endUs: -Infinity };
  const appender = new Appender(sink);
  let [output, spare, count, hasEnded] = [new Writer(), new Writer(), 0, false];
  for await (const batch of excerpt.packets(streams)) {
    for (const packet of batch) {
      if (count++ < start.skipped) continue;
      const { payload, arrivalUs } = packet;
      hasEnded = isTimed(packet) && arrivalUs >= endUs;
      if (hasEnded) break;
      if (count === start.skipped + 1)
        for (const table of new ProgramTables(start.format).packetsBefore(payload)) output.bytes(table);
      output.bytes(payload.bytes, payload.start, payload.end);
      written.startUs = Math.min(written.startUs, arrivalUs);
      written.endUs = Math.max(written.endUs, arrivalUs);
    }
    await appender.append(output.written);
    [output, spare] = [spare, output];
    output.truncate();
    if (hasEnded) break;
    if (written.endUs > written.startUs) onProgress((written.endUs - written.startUs) / (lastUs - written.startUs));
  }
  await appender.settle();
  if (written.startUs === Infinity) throw noPackets();
  return written;
}

function noPackets(): AsfrecError {
  return new AsfrecError('NOTHING', 'there is no MPEG-TS packet in that range');
}

/** At least one, in the order of time. Throws if any two were sent at once. */
function streamsInRange(excerpt: Excerpt, stored: readonly RtpStream[], startUs: number, endUs: number): MediaStream[] {
  const streams = excerpt.timeline.streams
    .filter(({ transport, carriers }) => transport && stored.some(({ number }) => carriers.has(number)))
    .filter(({ firstUs, lastUs }) => lastUs >= startUs && firstUs < endUs)
    .sort((a, b) => a.firstUs - b.firstUs);
  if (streams.length === 0) throw noPackets();
  for (const [i, later] of streams.slice(1).entries()) {
    const earlier = streams[i] as MediaStream;
    if (earlier.lastUs - later.firstUs <= MAX_OVERLAP_US) continue;
    const numbers = `${earlier.stored.number} and ${later.stored.number}`;
    throw new AsfrecError(
      'USAGE',
      `.ts holds one transport stream, and streams ${numbers} overlap; choose with --streams`,
    );
  }
  return streams;
}

/** The last keyframe up to that time, or without one the first packet from then on. */
async function findStart(excerpt: Excerpt, stream: MediaStream, startUs: number): Promise<Start> {
  const watcher = new TransportWatcher(stream.format);
  const finder = new KeyframeFinder<{ skipped: number; arrivalUs: number }>();
  const startAt = (skipped: number): Start => ({ skipped, format: withParameters(stream.format, watcher.parameters) });
  let keyframe: Start | undefined;
  let skipped = 0;
  for await (const batch of excerpt.packets([stream])) {
    for (const packet of batch) {
      const { payload, timestamp, marker, arrivalUs } = packet;
      if (isTimed(packet) && arrivalUs > startUs) return keyframe ?? startAt(skipped);
      const entry = finder.push(watcher.push(payload) ?? 0, timestamp, marker, { skipped: skipped++, arrivalUs });
      if (entry && entry.arrivalUs >= startUs - MAX_REWIND_US) keyframe = startAt(entry.skipped);
    }
  }
  return keyframe ?? startAt(skipped);
}

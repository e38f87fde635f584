/** Cuts, joins and merges recordings into one that replays as they do. */
import type { RtpStream } from '../asf-mapping/streams.js';
import { AsfrecError } from '../errors.js';
import { type ConvertOptions, finalizeTo } from '../finalize/files.js';
import type { Finalized } from '../finalize/finalize.js';
import { Scratch } from '../io/scratch.js';
import type { ByteSink } from '../io/store.js';
import { type PlacedPacket, type SourceFile, storedPackets } from '../replay/merge/stored-packets.js';
import type { Playlist } from '../replay/playlist.js';
import type { TimeRange } from '../replay/timed-packet.js';
import { StoreSink } from '../writer/store-sink.js';
import { JoinWriter } from './join-writer.js';

export interface JoinChoice extends TimeRange {
  /** Of the playlist. All of them, unless set. RTCP is kept for their sessions. */
  streams?: readonly RtpStream[] | undefined;
}

export interface Joined {
  /** RTP packets, without the copies of a mixer's. */
  packets: number;
  /** In the playlist. With video it may be before the start that was asked for. */
  startMs: number;
  durationMs: number;
  warnings: string[];
}

/** The share of the work that comes before finalizing. */
const JOIN_SHARE = 0.4;

/** Writes a finished recording. Its packets are first put together in a temporary file beside it. */
export async function joinTo(
  playlist: Playlist,
  choice: JoinChoice,
  output: string,
  options: ConvertOptions,
): Promise<Joined & Finalized> {
  const part = new Scratch(output, options);
  try {
    const joined = await join(playlist, choice, part, (done) => options.onProgress?.(JOIN_SHARE * done));
    const onProgress = (done: number): void => options.onProgress?.(JOIN_SHARE + (1 - JOIN_SHARE) * done);
    const finalized = await finalizeTo(part, output, { ...options, onProgress });
    return { ...joined, ...finalized, warnings: [...joined.warnings, ...(finalized.warnings ?? [])] };
  } finally {
    await part.clear();
  }
}

/** Writes what a `.part` file would hold, for `finalize` to finish. */
export async function join(
  playlist: Playlist,
  { startMs = 0, endMs = Infinity, streams }: JoinChoice,
  part: ByteSink,
  onProgress?: (done: number) => void,
): Promise<Joined> {
  if (endMs <= startMs) throw new AsfrecError('USAGE', 'the end must come after the start');
  if (startMs > playlist.durationMs)
    throw new AsfrecError('USAGE', `the start is beyond the recording's end at ${playlist.durationMs / 1000} s`);
  const numbers = streams && new Set(streams.map(({ number }) => number));
  const sessions = streams && new Set(streams.map(({ session }) => session));
  const isChosen = ({ stored, file: { item } }: PlacedPacket): boolean =>
    stored.kind === 'rtcp'
      ? (sessions?.has(item.sessions[stored.session] ?? -1) ?? true)
      : stored.kind === 'sdes' || (numbers?.has(item.streams.get(stored.stream.number)?.number ?? 0) ?? true);

  const sink = new StoreSink(part);
  const writer = new JoinWriter(sink, playlist, { startMs, endMs, sessions });
  const lengthMs = Math.max(1, Math.min(endMs, playlist.durationMs) - startMs);
  const onFile = (file: SourceFile): void => writer.addFile(file);
  try {
    for await (const batch of storedPackets(playlist, { startMs, endMs }, onFile)) {
      for (const packet of batch) if (isChosen(packet)) writer.addPacket(packet);
      await sink.writeBehind();
      onProgress?.(Math.min(1, writer.durationMs / lengthMs));
    }
    if (!writer.hasMedia) throw new AsfrecError('NOTHING', 'there is no packet of those streams in that range');
    writer.close();
    await sink.flush();
  } finally {
    await sink.settle().catch(() => {});
  }
  const { packets, zeroUs, durationMs, warnings } = writer;
  return { packets, startMs: Math.round(zeroUs / 1000), durationMs, warnings: [...warnings] };
}

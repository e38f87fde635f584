/** Makes a recording of each call in a capture, in one pass. */
import pLimit from 'p-limit';
import type { Counts } from '../asf-mapping/format.js';
import type { Call } from '../call.js';
import { CallRecording } from '../calls/call-recording.js';
import { CallFollower } from '../calls/follower.js';
import type { StrayReport } from '../calls/strays.js';
import { Spool } from '../io/spool.js';
import type { ByteSource, ByteStore } from '../io/store.js';
import type { Datagram } from '../pcap/datagram.js';
import { type CaptureRead, readCapture } from '../pcap/reader.js';
import { describeSessions } from '../sdp/description.js';
import { PartWriter } from '../writer/part-writer.js';
import { CAPTURE_ENDED, CAPTURE_IDLE_MS } from './call-streams.js';
import { type FlowChoice, isChosen, isSignalling } from './flows.js';
import { addCounts, type ImportOptions } from './import.js';
import { requireCapture } from './scan.js';
import { storedWallClock } from './wall-clock.js';

export interface CallImportOptions extends Omit<ImportOptions, 'finish'> {
  /** Takes each call when it is over, several at a time. `store` is its live file, unless it had no media. */
  finish(call: Call, store: ByteStore | undefined, packets: number): Promise<void>;
}

export interface ImportedCalls extends CaptureRead {
  /** What was left out of the calls. */
  counts: Counts;
  strays: StrayReport;
  /** INVITEs beyond the limit on calls at the same time. */
  refused: number;
}

/** Finishing a short call is mostly waiting for the disk. */
const MAX_FINISHING = 8;

export async function importCalls(
  source: ByteSource,
  choice: FlowChoice,
  options: CallImportOptions,
): Promise<ImportedCalls> {
  const kind = await requireCapture(source);
  const spool = new Spool(options.makeStore());
  const open = new Map<Call, { writer: PartWriter; extents: number[] }>();
  const over: { call: Call; extents: number[]; packets: number }[] = [];
  const counts: Counts = {};
  let zeroUs: number | undefined;
  const wallClockAt = (timeUs: number): number => storedWallClock((zeroUs ?? 0) + timeUs);
  const settings = { ...options, wallClockAt };

  const follower = new CallFollower({
    wallClockAt,
    idleMs: CAPTURE_IDLE_MS,
    open(call) {
      const extents: number[] = [];
      const sink = { isFull: false, write: (bytes: Buffer, position: number) => spool.add(extents, bytes, position) };
      const writer = new PartWriter(sink, describeSessions([]), settings);
      open.set(call, { writer, extents });
      return new CallRecording(call, writer, settings);
    },
    ended(call) {
      const { writer, extents = [] } = open.get(call) ?? {};
      open.delete(call);
      addCounts(counts, writer?.counts ?? {});
      over.push({ call, extents, packets: writer?.packets ?? 0 });
    },
  });
  const add = (datagram: Datagram): void => {
    zeroUs ??= datagram.timeUs;
    if (isSignalling(datagram) || isChosen(choice, datagram)) follower.add(datagram, datagram.timeUs - zeroUs);
  };

  const finish = async ({ call, extents, packets }: (typeof over)[number]): Promise<void> => {
    if (packets === 0) return options.finish(call, undefined, 0);
    const store = options.makeStore();
    try {
      await spool.copy(extents, store);
      await options.finish(call, store, packets);
    } finally {
      await store.clear();
    }
  };
  const limit = pLimit(MAX_FINISHING);
  const finishEnded = async (done: number): Promise<void> => {
    await spool.flush();
    // After a failure no more are begun, and those that have been are waited for.
    const failures: unknown[] = [];
    const attempt = async (each: (typeof over)[number]): Promise<unknown> =>
      failures.length > 0 || finish(each).catch((error: unknown) => failures.push(error));
    await Promise.all(over.splice(0).map((each) => limit(attempt, each)));
    if (failures.length > 0) throw failures[0];
    if (open.size === 0) await spool.clear();
    options.onProgress?.(done);
  };

  try {
    const read = await readCapture(source, kind, add, finishEnded);
    follower.end(CAPTURE_ENDED);
    await finishEnded(1);
    return { ...read, counts, strays: follower.strays, refused: follower.refused };
  } finally {
    await spool.clear();
  }
}

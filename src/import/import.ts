/** Records a capture's RTP, through the same Recorder as live input. */

import { callRecords } from '../asf-mapping/call-records.js';
import type { Counts } from '../asf-mapping/format.js';
import type { Call } from '../call.js';
import { AsfrecError } from '../errors.js';
import { Recorder, type RecorderOptions } from '../ingest/recorder.js';
import type { ByteSource, ByteStore } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { Datagram } from '../pcap/datagram.js';
import { readCapture } from '../pcap/reader.js';
import { type PartOptions, PartWriter } from '../writer/part-writer.js';
import { StoreSink } from '../writer/store-sink.js';
import { type CaptureScan, DatagramRouter } from './scan.js';
import { storedWallClock } from './wall-clock.js';

export interface ImportOptions extends RecorderOptions, Pick<PartOptions, 'rtcp' | 'mix' | 'mixerCopies'> {
  /** Creates the storage for one live file. The import clears it. */
  makeStore(): ByteStore;
  /** Takes each live file when it is complete. */
  finish(part: ImportedPart): Promise<void>;
  onProgress?: ((done: number) => void) | undefined;
}

export interface ImportedPart {
  store: ByteStore;
  packets: number;
  sources: number;
}

/** A step back of the capture's clock by more than this starts a new file. */
const STEP_BACK_US = 60e6;
/** Room for structure mode to place a packet later than it arrived. */
const LONGEST_US = (LIMITS.recordingMs - LIMITS.bufferMs) * 1000;

/** The part of the capture that goes into one file. */
class Part {
  readonly store: ByteStore;
  readonly zeroUs: number;
  readonly writer: PartWriter;
  readonly recorder: Recorder;
  latestUs: number;
  readonly sink: StoreSink;

  constructor(scan: CaptureScan, router: DatagramRouter, zeroUs: number, options: ImportOptions) {
    this.store = options.makeStore();
    this.zeroUs = this.latestUs = zeroUs;
    const { sessions } = router;
    this.sink = new StoreSink(this.store);
    const wallClockAt = (timeUs: number): number => storedWallClock(zeroUs + timeUs);
    this.writer = new PartWriter(
      this.sink,
      { ...scan.description, sessions },
      { ...options, wallClockAt, flushes: false },
    );
    this.writer.annotate(scan.speakers);
    this.recorder = new Recorder(this.writer, sessions, options);
  }
}

/** Records datagrams by a scan's plan. A capture that is too long for one timeline makes several files. */
export class Importer {
  /** How many files it has begun. */
  partCount = 0;
  readonly #scan: CaptureScan;
  readonly #options: ImportOptions;
  readonly #router: DatagramRouter;
  readonly #counts: Counts = {};
  readonly #open: Part[] = [];

  constructor(scan: CaptureScan, options: ImportOptions) {
    if (scan.sessions.length > LIMITS.sessions) {
      throw new AsfrecError(
        'LIMIT',
        `it has ${scan.sessions.length} RTP sessions and a recording holds ${LIMITS.sessions}; choose some with --host, --port or --ssrc`,
      );
    }
    this.#scan = scan;
    this.#options = options;
    this.#router = new DatagramRouter(scan);
  }

  add(datagram: Datagram): void {
    const { timeUs } = datagram;
    const origin = this.#router.originOf(datagram);
    if (!origin) return;
    let part = this.#open.at(-1);
    if (!part || timeUs - part.zeroUs > LONGEST_US || timeUs < part.latestUs - STEP_BACK_US) {
      if (++this.partCount > LIMITS.importFiles)
        throw new AsfrecError(
          'LIMIT',
          `its clock jumps so often that it would make more than ${LIMITS.importFiles} files`,
        );
      part = new Part(this.#scan, this.#router, timeUs, this.#options);
      this.#open.push(part);
    }
    part.latestUs = Math.max(part.latestUs, timeUs);
    this.#router.feed(part.recorder, datagram, origin, part.zeroUs);
  }

  /** Finishes the files that are complete, and starts to write what has been added to the last. */
  async write(): Promise<void> {
    await this.#finishAllBut(1, this.#scan.call);
    await this.#open[0]?.sink.writeBehind();
  }

  /** Finishes every file, and returns what was left out. Only the whole capture tells how its call ended. */
  async end(call: Call | undefined): Promise<Counts> {
    await this.#finishAllBut(0, call);
    return this.#counts;
  }

  /** Frees the storage of the files that are not finished. */
  async clear(): Promise<void> {
    for (const { sink, store } of this.#open.splice(0)) {
      await sink.settle().catch(() => {});
      await store.clear();
    }
  }

  async #finishAllBut(kept: number, call: Call | undefined): Promise<void> {
    for (const open = this.#open; open.length > kept; await open.shift()?.store.clear())
      await finishPart(open[0] as Part, call, this.#counts, this.#options);
  }
}

/** Reads a capture that has been scanned, and returns what was left out. */
export async function importCapture(source: ByteSource, scan: CaptureScan, options: ImportOptions): Promise<Counts> {
  const importer = new Importer(scan, options);
  const afterChunk = async (done: number): Promise<void> => {
    await importer.write();
    options.onProgress?.(done);
  };
  try {
    await readCapture(source, scan.kind, (datagram) => importer.add(datagram), afterChunk);
    return await importer.end(scan.call);
  } finally {
    await importer.clear();
  }
}

export function addCounts(total: Counts, more: Counts): void {
  for (const [name, count] of Object.entries(more) as [keyof Counts, number][])
    total[name] = (total[name] ?? 0) + count;
}

async function finishPart(
  part: Part,
  call: Call | undefined,
  counts: Counts,
  { finish }: ImportOptions,
): Promise<void> {
  const { recorder, writer, store } = part;
  if (call) writer.annotate(callRecords(call));
  recorder.close();
  addCounts(counts, writer.counts);
  if (writer.packets === 0) return part.sink.settle();
  await part.sink.flush();
  await finish({ store, packets: writer.packets, sources: recorder.senders.length });
}

/** Records a capture's RTP, through the same Recorder as live input. */

import type { Counts } from '../asf-mapping/format.js';
import { clamp } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { Recorder, type RecorderOptions } from '../ingest/recorder.js';
import type { ByteSource, ByteStore } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { Datagram } from '../pcap/datagram.js';
import { readCapture } from '../pcap/reader.js';
import { type PartOptions, PartWriter } from '../writer/part-writer.js';
import { StoreSink } from '../writer/store-sink.js';
import { type CaptureScan, DatagramRouter } from './scan.js';

export interface ImportOptions extends RecorderOptions, Pick<PartOptions, 'rtcp' | 'mixerCopies'> {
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
  /** Payload types that nothing described. */
  unknownTypes: number[];
}

/** A step back of the capture's clock by more than this starts a new file. */
const STEP_BACK_US = 60e6;
/** Room for structure mode to place a packet later than it arrived. */
const LONGEST_US = (LIMITS.recordingMs - LIMITS.bufferMs) * 1000;
/** The latest wall clock time that is stored. It is well within the date ranges of ASF and JavaScript. */
const LATEST_US = 2 ** 32 * 1e6;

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
    const wallClockAt = (timeUs: number): number => clamp(zeroUs + timeUs, 0, LATEST_US);
    this.writer = new PartWriter(
      this.sink,
      { ...scan.description, sessions },
      { ...options, wallClockAt, flushes: false },
    );
    this.recorder = new Recorder(this.writer, sessions, options);
  }
}

/** Returns what was left out. A capture that is too long for one timeline makes several files. */
export async function importCapture(source: ByteSource, scan: CaptureScan, options: ImportOptions): Promise<Counts> {
  if (scan.sessions.length > LIMITS.sessions) {
    throw new AsfrecError(
      'LIMIT',
      `it has ${scan.sessions.length} RTP sessions and a recording holds ${LIMITS.sessions}; choose some with --host, --port or --ssrc`,
    );
  }
  const router = new DatagramRouter(scan);
  const counts: Counts = {};
  const open: Part[] = [];
  let partCount = 0;
  const handle = (datagram: Datagram): void => {
    const { timeUs } = datagram;
    const origin = router.originOf(datagram);
    if (!origin) return;
    let part = open.at(-1);
    if (!part || timeUs - part.zeroUs > LONGEST_US || timeUs < part.latestUs - STEP_BACK_US) {
      if (++partCount > LIMITS.importFiles)
        throw new AsfrecError(
          'LIMIT',
          `its clock jumps so often that it would make more than ${LIMITS.importFiles} files`,
        );
      part = new Part(scan, router, timeUs, options);
      open.push(part);
    }
    part.latestUs = Math.max(part.latestUs, timeUs);
    router.feed(part.recorder, datagram, origin, part.zeroUs);
  };
  const finishAllBut = async (kept: number): Promise<void> => {
    for (; open.length > kept; await open.shift()?.store.clear()) await finishPart(open[0] as Part, counts, options);
  };
  try {
    await readCapture(source, scan.kind, handle, async (done) => {
      await finishAllBut(1);
      await open[0]?.sink.writeBehind();
      options.onProgress?.(done);
    });
    await finishAllBut(0);
    return counts;
  } finally {
    await Promise.allSettled(open.map(({ sink }) => sink.settle()));
    for (const { store } of open) await store.clear();
  }
}

async function finishPart(part: Part, counts: Counts, { finish }: ImportOptions): Promise<void> {
  const { recorder, writer, store } = part;
  recorder.close();
  for (const [name, count] of Object.entries(writer.counts) as [keyof Counts, number][])
    counts[name] = (counts[name] ?? 0) + count;
  if (writer.packets === 0) return part.sink.settle();
  await part.sink.flush();
  const { senders } = recorder;
  const formats = senders.flatMap(({ streams }) => [...streams.values()].map(({ format }) => format));
  const unknownTypes = [...new Set(formats.filter(({ encoding }) => !encoding).map(({ payloadType }) => payloadType))];
  await finish({ store, packets: writer.packets, sources: senders.length, unknownTypes });
}

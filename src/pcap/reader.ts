/** Streams a capture's datagrams. The format is known by the content. */
import { AsfrecError, isError } from '../errors.js';
import { type ByteSource, chunksOf } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import type { ProtocolCount } from './contents.js';
import type { DatagramHandler, RecordReader } from './datagram.js';
import { gunzipped, isGzip } from './gunzip.js';
import { FrameDecoder } from './layers.js';
import { isPcap, PcapReader } from './pcap.js';
import { isPcapng, PcapngReader } from './pcapng.js';
import { isRtpdump, RtpdumpReader } from './rtpdump.js';

export type CaptureFormat = 'pcap' | 'pcapng' | 'rtpdump';

export interface CaptureKind {
  format: CaptureFormat;
  gzipped: boolean;
}

const HEAD_BYTES = 16;

export async function captureKindOf(source: ByteSource): Promise<CaptureKind | undefined> {
  let head = await source.read(0, HEAD_BYTES);
  const gzipped = isGzip(head);
  if (gzipped) {
    const chunks = gunzipped(chunksOf(source));
    head = (await chunks.next().catch(() => undefined))?.value ?? Buffer.alloc(0);
    await chunks.return(undefined);
  }
  if (head.length < 4) return undefined;
  const format = isPcap(head) ? 'pcap' : isPcapng(head) ? 'pcapng' : isRtpdump(head) ? 'rtpdump' : undefined;
  return format && { format, gzipped };
}

export interface CaptureRead {
  frames: number;
  /** Empty for rtpdump, which has no layers. */
  contents: ProtocolCount[];
  warnings: string[];
}

/** Damage or truncation ends the read with a warning. `afterChunk` gets the fraction done, and is awaited. */
export async function readCapture(
  source: ByteSource,
  { format, gzipped }: CaptureKind,
  handle: DatagramHandler,
  afterChunk: (done: number) => Promise<void> | void,
): Promise<CaptureRead> {
  const decoder = new FrameDecoder(handle);
  const reader =
    format === 'rtpdump' ? new RtpdumpReader(handle) : new (format === 'pcap' ? PcapReader : PcapngReader)(decoder);
  const splitter = new Splitter(reader);
  let readBytes = 0;
  async function* counting(): AsyncGenerator<Buffer> {
    for await (const chunk of chunksOf(source)) {
      readBytes += chunk.length;
      yield chunk;
    }
  }

  const warnings: string[] = [];
  try {
    for await (const chunk of gzipped ? gunzipped(counting()) : counting()) {
      splitter.push(chunk);
      await afterChunk(readBytes / source.size);
    }
    if (splitter.isInsideRecord)
      warnings.push(`the capture is cut off in the record at byte ${splitter.position}; all before it was read`);
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    warnings.push(
      `the capture is damaged or cut off at byte ${splitter.position} (${error.message}); all before that was read`,
    );
  }
  warnings.push(...decoder.end());
  const { frames } = reader instanceof RtpdumpReader ? reader : decoder;
  return { frames, contents: decoder.contents.list(), warnings };
}

/** Cuts chunks into records. Only a record that straddles two chunks is copied. */
class Splitter {
  /** Of the next record. */
  position = 0;
  readonly #reader: RecordReader;
  readonly #partial = new Writer();

  constructor(reader: RecordReader) {
    this.#reader = reader;
  }

  get isInsideRecord(): boolean {
    return this.#partial.length > 0;
  }

  push(chunk: Buffer): void {
    const partial = this.#partial;
    let at = 0;
    while (partial.length > 0) {
      const lacking = this.#needs(partial.written, 0) - partial.length;
      if (lacking <= 0) {
        this.#take(partial.written, 0);
        partial.truncate();
      } else if (at === chunk.length) {
        return;
      } else {
        const end = Math.min(chunk.length, at + lacking);
        partial.bytes(chunk, at, end);
        at = end;
      }
    }
    partial.bytes(chunk, this.#take(chunk, at));
  }

  /** Returns where the whole records end. */
  #take(bytes: Buffer, start: number): number {
    for (let at = start; ; ) {
      const length = this.#needs(bytes, at);
      if (at + length > bytes.length) return at;
      this.#reader.read(bytes, at, length);
      this.position += length;
      at += length;
    }
  }

  #needs(bytes: Buffer, at: number): number {
    const length = this.#reader.needs(bytes, at);
    if (length > LIMITS.captureRecordBytes)
      throw new AsfrecError('DAMAGED', `a record claims a length of ${length} bytes`);
    return length;
  }
}

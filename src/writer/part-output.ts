import { DRAFT_DATA_ID, DRAFT_HEADER, type DraftHeader, PLACEHOLDER } from '../asf/draft/header.js';
import { encode } from '../asf/fields.js';
import { OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { OWN_STREAM } from '../asf-mapping/format.js';
import { RecordingMetadata } from '../asf-mapping/metadata.js';
import { writePlain } from '../asf-mapping/packet-writer.js';
import { CHUNK_BYTES } from '../io/store.js';
import { type Memory, Writer } from '../io/writer.js';

/** A `.part` file, as the library sees it. Writes are queued and never waited for. */
export interface PartSink {
  /** While this is set, packets are dropped and counted rather than queued. */
  readonly isFull: boolean;
  /** Earlier data still waits for the disk, so more would only queue behind it. */
  readonly isWriting?: boolean;
  /** The pool for data buffers, if the sink reuses them. */
  readonly memory?: Memory;
  /**
   * The sink takes ownership of `bytes`, which hold `packets` packets. If they lie in a buffer from its `memory`, that
   * is passed as `buffer` and the sink owns it too. Ranges that are never written read as zeros.
   */
  write(bytes: Buffer, position: number, packets: number, buffer?: Buffer): void;
}

/** Room in the header for what is learned while recording: some fifty streams. The journal has no such bound. */
const PLACEHOLDER_BYTES = 32 * 1024;

const MIN_CHUNK_BYTES = 2048;
const SMALL_CHUNK_BYTES = 8192;

/** The bytes of a live file: a header of fixed size that is rewritten in place, then data that is only appended. */
export class PartOutput {
  readonly metadata = new RecordingMetadata();
  /** Data Units that have not been handed to the sink yet. */
  data: Writer;
  readonly #sink: PartSink;
  readonly #headerBytes: number;
  #position: number;
  #packets = 0;
  #journalEntries = 0;
  #header: 'current' | 'stale' | 'outgrown' = 'stale';

  constructor(sink: PartSink, header: DraftHeader) {
    this.#sink = sink;
    this.data = new Writer(MIN_CHUNK_BYTES, sink.memory);
    this.metadata.apply(header);
    this.#headerBytes =
      OBJECT_HEAD_BYTES + encode(DRAFT_HEADER.body, this.metadata.toHeader()).length + PLACEHOLDER_BYTES;
    this.#position = this.#headerBytes + OBJECT_HEAD_BYTES;
    this.#writeHeader();
    // A size of 0 says that the data runs to the end of the file.
    sink.write(objectHead(DRAFT_DATA_ID, 0), this.#headerBytes, 0);
  }

  get size(): number {
    return this.#position + this.data.length;
  }

  /** Changes the header. The journal gets the change before any Data Unit that depends on it. */
  change(objects: DraftHeader, sendTimeMs: number): void {
    this.metadata.apply(objects);
    writePlain(this.data, OWN_STREAM.journal, sendTimeMs, this.#journalEntries++, encode(DRAFT_HEADER.body, objects));
    if (this.#header === 'current') this.#header = 'stale';
  }

  packetAdded(): void {
    this.#packets++;
    if (this.data.length >= CHUNK_BYTES) this.#writeData();
  }

  flush(): void {
    this.#writeData();
    if (this.#header === 'stale' && !this.#sink.isFull) this.#writeHeader();
  }

  close(): void {
    this.flush();
    this.#sink.memory?.give(this.data.buffer);
    this.data = new Writer(1, this.#sink.memory);
  }

  #writeData(): void {
    const bytes = this.data.written;
    if (bytes.length === 0) return;
    this.#sink.write(bytes, this.#position, this.#packets, this.data.buffer);
    this.#position += bytes.length;
    this.#packets = 0;
    // Only a fast stream gets a large buffer ahead of time: after a stall, thousands of slow ones would each hold one.
    const expected =
      bytes.length >= CHUNK_BYTES ? bytes.length * 1.125 : Math.min(bytes.length * 1.125, SMALL_CHUNK_BYTES);
    this.data = new Writer(Math.max(MIN_CHUNK_BYTES, Math.ceil(expected)), this.#sink.memory);
  }

  /** Appendix A: the Placeholder Object shrinks by as much as the other objects have grown. */
  #writeHeader(): void {
    const objects = encode(DRAFT_HEADER.body, this.metadata.toHeader());
    const placeholderBytes = this.#headerBytes - OBJECT_HEAD_BYTES - objects.length;
    this.#header = placeholderBytes < OBJECT_HEAD_BYTES ? 'outgrown' : 'current';
    if (this.#header === 'outgrown') return;
    const parts = [
      objectHead(DRAFT_HEADER.id, this.#headerBytes),
      objects,
      objectHead(PLACEHOLDER.id, placeholderBytes),
    ];
    this.#sink.write(Buffer.concat(parts), 0, 0);
  }
}

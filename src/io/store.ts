import { Cursor, damaged } from './cursor.js';
import { Writer } from './writer.js';

/** How much is read or written at a time when data is streamed. */
export const CHUNK_BYTES = 256 * 1024;

export interface ByteSource {
  readonly size: number;
  /**
   * Returns fewer bytes only at the end of the source. The caller owns the result, which may use `spare` if that is
   * long enough.
   */
  read(position: number, length: number, spare?: Buffer): Promise<Buffer>;
}

export interface ByteSink {
  /** The bytes are borrowed until the promise settles. */
  write(bytes: Uint8Array, position: number): Promise<void>;
}

export interface ByteStore extends ByteSource, ByteSink {
  /** Empties it, and gives its room back. */
  clear(): Promise<void>;
}

/** Bytes that follow a fault, and could not be read. */
export interface Damage {
  cause: string;
  unreadBytes: number;
  /** Reading went on after them. */
  isPassedOver?: boolean;
}

/**
 * A buffer for a read, using `spare` if it fits. New memory costs more in page faults and garbage collection than the
 * read itself.
 */
export function roomFor(length: number, spare: Buffer | undefined): Buffer {
  return spare && spare.length >= length ? spare.subarray(0, length) : Buffer.allocUnsafeSlow(length);
}

/** A cursor over exactly `length` bytes. `what` names them if the source ends first. */
export async function cursorAt(source: ByteSource, position: number, length: number, what: string): Promise<Cursor> {
  if (position + length > source.size) throw damaged(`the file ends inside ${what}`, source.size);
  return new Cursor(await source.read(position, length), position);
}

/** Each chunk stays valid while the next is in use, and is then overwritten. That is long enough for an Appender. */
export async function* chunksOf(source: ByteSource, start = 0, end: number = source.size): AsyncGenerator<Buffer> {
  const chunks: Buffer[] = [];
  for (let at = start, turn = 0; at < end; at += CHUNK_BYTES, turn = 1 - turn) {
    const chunk = await source.read(at, Math.min(CHUNK_BYTES, end - at), chunks[turn]);
    chunks[turn] = chunk;
    yield chunk;
  }
}

/** Whether a range holds only zeros, as a power cut may leave them. */
export async function isBlank(source: ByteSource, start: number, end: number): Promise<boolean> {
  for await (const chunk of chunksOf(source, start, end)) {
    if (chunk.some((byte) => byte !== 0)) return false;
  }
  return true;
}

/** Writes to a sink in order, one write behind its caller so that the two overlap. */
export class Appender {
  readonly #sink: ByteSink;
  #writing: Promise<void> = Promise.resolve();
  position: number;

  constructor(sink: ByteSink, position = 0) {
    this.#sink = sink;
    this.position = position;
  }

  /** The bytes are borrowed until the next `append` or `settle` returns. */
  async append(bytes: Uint8Array): Promise<void> {
    await this.#writing;
    this.#writing = this.#sink.write(bytes, this.position);
    // The failure surfaces in the next call; until then it must not count as unhandled.
    this.#writing.catch(() => {});
    this.position += bytes.length;
  }

  settle(): Promise<void> {
    return this.#writing;
  }
}

export class MemoryStore implements ByteStore {
  readonly #content = new Writer();

  constructor(bytes?: Uint8Array) {
    if (bytes) this.#content.bytes(bytes);
  }

  get size(): number {
    return this.#content.length;
  }

  get bytes(): Buffer {
    return this.#content.written;
  }

  async read(position: number, length: number): Promise<Buffer> {
    return Buffer.from(this.bytes.subarray(position, position + length));
  }

  async write(bytes: Uint8Array, position: number): Promise<void> {
    this.#content.zeros(Math.max(0, position + bytes.length - this.size));
    this.#content.buffer.set(bytes, position);
  }

  async clear(): Promise<void> {
    this.#content.truncate();
  }
}

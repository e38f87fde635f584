/** A file on an HTTP server, read in ranges. */
import { AsfrecError, messageOf } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';
import { roomFor } from '../../src/io/store.js';

/**
 * Makes a GET request with these headers added. It throws for an answer that is neither 200 nor 206, but may return the
 * 416 that an empty file gets.
 */
export type Getter = (headers: Record<string, string>) => Promise<Response>;

/** Readers take many small fields that lie close together, so a request is for at least this much. */
const MIN_REQUEST_BYTES = 64 * 1024;
const MAX_REQUEST_BYTES = 1024 * 1024;
/** A reader that goes straight on is read ahead of by this share of what it has read, which saves round trips. */
const READ_AHEAD_SHARE = 1 / 4;
const KEPT_BYTES = 4 * MAX_REQUEST_BYTES;

interface Piece {
  position: number;
  bytes: Buffer;
  /** Where the unbroken run of requests that it ends began. */
  runStart: number;
}

const endOf = ({ position, bytes }: Piece): number => position + bytes.length;

/** A body, or undefined if it is longer than `maxBytes`. */
export async function readBody({ body }: Response, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of body ?? []) {
    length += chunk.length;
    if (length > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}

export class RangeSource implements OpenFile {
  /** For messages. */
  readonly path: string;
  size = 0;
  blocking = false;
  readonly #get: Getter;
  readonly #keptBytes: number;
  /** The most recently used comes first. */
  #pieces: Piece[] = [];
  #version: string | undefined;

  private constructor(name: string, get: Getter, keptBytes: number) {
    this.#keptBytes = keptBytes;
    this.path = name;
    this.#get = get;
  }

  /** `name` is for messages. Up to `keptBytes` of what has been fetched stays in memory. */
  static async open(name: string, get: Getter, keptBytes: number = KEPT_BYTES): Promise<RangeSource> {
    const source = new RangeSource(name, get, keptBytes);
    source.#pieces = [await source.#fetch(0, MIN_REQUEST_BYTES, 0)];
    return source;
  }

  async read(position: number, length: number, spare?: Buffer): Promise<Buffer> {
    const end = Math.min(position + length, this.size);
    const bytes = roomFor(Math.max(0, end - position), spare);
    for (let at = position; at < end; ) {
      const piece = this.#pieces.find((each) => each.position <= at && at < endOf(each)) ?? (await this.#next(at, end));
      if (piece !== this.#pieces[0]) this.#keep(piece);
      at += piece.bytes.copy(bytes, at - position, at - piece.position);
    }
    return bytes;
  }

  async close(): Promise<void> {
    this.#pieces = [];
  }

  #keep(latest: Piece): void {
    let roomBytes = this.#keptBytes;
    this.#pieces = [latest, ...this.#pieces.filter((each) => each !== latest)].filter(({ bytes }) => {
      roomBytes -= bytes.length;
      return roomBytes >= 0;
    });
  }

  #next(position: number, end: number): Promise<Piece> {
    const runStart = this.#pieces.find((each) => endOf(each) === position)?.runStart ?? position;
    const wanted = Math.max(end - position, MIN_REQUEST_BYTES, Math.floor((position - runStart) * READ_AHEAD_SHARE));
    return this.#fetch(position, Math.min(wanted, MAX_REQUEST_BYTES, this.size - position), runStart);
  }

  async #fetch(position: number, length: number, runStart: number): Promise<Piece> {
    const response = await this.#get({ range: `bytes=${position}-${position + length - 1}` });
    const { status, headers } = response;
    const refuse = async (cause: string): Promise<never> => {
      await response.body?.cancel().catch(() => {});
      throw new AsfrecError('FILE', `${this.path}: ${cause}`);
    };
    const range = /^bytes (\d{1,15})-\d+\/(\d{1,15})$/.exec(headers.get('content-range') ?? '');
    // A server may answer with the whole file if the range covers it.
    const wholeSize = status === 416 ? 0 : Number(headers.get('content-length') ?? Number.NaN);
    const [start, size] = range ? [Number(range[1]), Number(range[2])] : [0, wholeSize];
    const version = `${size} ${headers.get('etag')}`;
    const isRange = start === position && (range !== null || size <= length);
    if (!isRange && status !== 416) return refuse('the server does not serve ranges');
    this.#version ??= version;
    if (version !== this.#version) return refuse('it changed while it was being read');
    this.size = size;
    const wanted = Math.min(length, size - position);
    const bytes = await readBody(response, wanted).catch((error: unknown) =>
      refuse(`the server's answer was cut short (${messageOf(error)})`),
    );
    if (wanted > 0 && bytes?.length !== wanted)
      return refuse(`the server's answer was ${bytes ? 'cut short' : 'too long'}`);
    return { position, bytes: bytes ?? Buffer.alloc(0), runStart };
  }
}

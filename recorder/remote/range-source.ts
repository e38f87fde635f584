/** A file on an HTTP server, read in ranges. */
import { AsfrecError } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';

/** Makes a GET request with these headers added. It throws for an answer that is neither 200 nor 206. */
export type Getter = (headers: Record<string, string>) => Promise<Response>;

/** Readers take many small fields that lie close together, so a request is for at least this much. */
const MIN_REQUEST_BYTES = 64 * 1024;
const KEPT_PIECES = 4;

interface Piece {
  position: number;
  bytes: Buffer;
}

export class RangeSource implements OpenFile {
  size = 0;
  blocking = false;
  readonly #name: string;
  readonly #get: Getter;
  readonly #pieces: Piece[] = [];

  private constructor(name: string, get: Getter) {
    this.#name = name;
    this.#get = get;
  }

  /** `name` is for messages. */
  static async open(name: string, get: Getter): Promise<RangeSource> {
    const source = new RangeSource(name, get);
    await source.#fetch(0, MIN_REQUEST_BYTES);
    return source;
  }

  async read(position: number, length: number): Promise<Buffer> {
    const end = Math.min(position + length, this.size);
    if (end <= position) return Buffer.alloc(0);
    const piece =
      this.#pieces.find((each) => each.position <= position && end <= each.position + each.bytes.length) ??
      (await this.#fetch(position, Math.max(end - position, MIN_REQUEST_BYTES)));
    return Buffer.from(piece.bytes.subarray(position - piece.position, end - piece.position));
  }

  async close(): Promise<void> {
    this.#pieces.length = 0;
  }

  async #fetch(position: number, length: number): Promise<Piece> {
    const response = await this.#get({ range: `bytes=${position}-${position + length - 1}` });
    const [, start, size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(response.headers.get('content-range') ?? '') ?? [];
    if (Number(start) !== position || (this.size > 0 && Number(size) !== this.size)) {
      await response.body?.cancel();
      const cause = start === undefined ? 'the server does not serve ranges' : 'it changed while it was being read';
      throw new AsfrecError('FILE', `${this.#name}: ${cause}`);
    }
    this.size = Number(size);
    const piece = { position, bytes: Buffer.from(await response.arrayBuffer()) };
    if (piece.bytes.length !== Math.min(length, this.size - position))
      throw new AsfrecError('FILE', `${this.#name}: the server's answer was cut short`);
    if (this.#pieces.unshift(piece) > KEPT_PIECES) this.#pieces.pop();
    return piece;
  }
}

import type { Span } from '../io/span.js';

export interface Fragment {
  id: number;
  offset: number;
  isLast: boolean;
  body: Span;
  /** How many bytes the snap length cut off. */
  missing: number;
}

interface Incomplete {
  firstUs: number;
  length: number | undefined;
  /** By offset. */
  pieces: Map<number, { bytes: Buffer; length: number }>;
  heldBytes: number;
}

const MAX_OPEN = 512;
const MAX_PIECES = 256;
const MAX_BYTES = 65_535;
/** After this long, the IP Identification value may have been reused for another datagram. */
const TIMEOUT_US = 30e6;

/** Puts IP datagrams together from their fragments, in any order. */
export class Defragmenter {
  readonly #open = new Map<string, Incomplete>();
  #abandoned = 0;

  /** Datagrams of which some fragment never came. */
  get incomplete(): number {
    return this.#abandoned + this.#open.size;
  }

  /** The datagram, once it is complete. If a fragment was truncated, it ends there. Fragments join only within a `scope`. */
  add(
    scope: string,
    addresses: Span,
    { id, offset, isLast, body, missing }: Fragment,
    timeUs: number,
  ): Buffer | undefined {
    for (const [key, { firstUs }] of this.#open) {
      if (this.#open.size < MAX_OPEN && timeUs - firstUs < TIMEOUT_US) break;
      this.#open.delete(key);
      this.#abandoned++;
    }
    const key = `${scope} ${id} ${addresses.view.toString('latin1')}`;
    const open = this.#open.get(key) ?? { firstUs: timeUs, length: undefined, pieces: new Map(), heldBytes: 0 };
    this.#open.set(key, open);
    const length = body.length + missing;
    if (length === 0 || offset + length > MAX_BYTES || open.pieces.size >= MAX_PIECES || open.heldBytes > 2 * MAX_BYTES)
      return undefined;
    open.pieces.set(offset, { bytes: Buffer.from(body.view), length });
    open.heldBytes += body.length;
    if (isLast) open.length = offset + length;
    const whole = assemble(open);
    if (whole) this.#open.delete(key);
    return whole;
  }
}

function assemble({ length, pieces }: Incomplete): Buffer | undefined {
  if (length === undefined) return undefined;
  const parts: Buffer[] = [];
  for (let at = 0, isCut = false; at < length; ) {
    const piece = pieces.get(at);
    if (!piece) return undefined;
    if (!isCut) parts.push(piece.bytes);
    isCut ||= piece.bytes.length < piece.length;
    at += piece.length;
  }
  return Buffer.concat(parts);
}

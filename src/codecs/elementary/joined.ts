import { firstIndex } from '../../collections.js';
import { join, type Span } from '../../io/span.js';

/**
 * Scattered bytes as one buffer, for a parser to read. What it finds there is traced back to the scattered bytes, so that
 * frames are made of the stored packets and the replay map can store them once.
 */
export class Joined {
  readonly bytes: Buffer;
  readonly #parts: readonly Span[];
  /** Where each part ends in `bytes`. */
  readonly #ends: number[] = [];

  constructor(parts: readonly Span[]) {
    this.bytes = join(parts);
    this.#parts = parts;
    for (const { length } of parts) this.#ends.push((this.#ends.at(-1) ?? 0) + length);
  }

  /** Spans of any other buffer stay as they are. */
  originsOf(spans: readonly Span[]): Span[] {
    const origins: Span[] = [];
    for (const span of spans) {
      if (span.bytes === this.bytes) this.#trace(span, origins);
      else origins.push(span);
    }
    return origins;
  }

  #trace({ start, end }: Span, origins: Span[]): void {
    for (let i = firstIndex(this.#ends, (partEnd) => partEnd > start), at = start; at < end; i++) {
      const [part, partEnd] = [this.#parts[i] as Span, this.#ends[i] as number];
      const partStart = partEnd - part.length;
      origins.push(
        at === partStart && end >= partEnd ? part : part.slice(at - partStart, Math.min(end, partEnd) - partStart),
      );
      at = partEnd;
    }
  }
}

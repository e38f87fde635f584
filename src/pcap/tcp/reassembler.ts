import { Queue } from '../../collections.js';
import { Span } from '../../io/span.js';

/** Takes one direction of a connection, in order. The bytes are borrowed. */
export interface StreamSink {
  push(bytes: Span, timeUs: number): void;
  /** What comes next does not follow what came before. */
  skip(): void;
}

/** What may wait behind a hole in one stream. Beyond either, the hole is given up. */
const MAX_HELD_BYTES = 4 * 1024 * 1024;
const MAX_HELD_SEGMENTS = 4096;
/** A sequence number this far from the expected one belongs to a new connection between the same ports. */
const MAX_DISTANCE_BYTES = 16 * 1024 * 1024;

interface Segment {
  sequence: number;
  bytes: Span;
  /** How many bytes the snap length cut off. */
  missing: number;
  timeUs: number;
}

/** Puts one direction's segments in order. Where they overlap, the bytes that were passed on first stay. */
export class TcpReassembler {
  heldBytes = 0;
  readonly #sink: StreamSink;
  /** By sequence number. */
  readonly #held = new Queue<Segment>();
  #next: number;
  #latestUs = -Infinity;

  constructor(sequence: number, sink: StreamSink) {
    this.#next = sequence;
    this.#sink = sink;
  }

  /** When the segment just behind the first hole came. Undefined if there is no hole. */
  get waitingSinceUs(): number | undefined {
    return this.#held.first?.timeUs;
  }

  add(segment: Segment): void {
    const ahead = this.#ahead(segment.sequence);
    if (Math.abs(ahead) > MAX_DISTANCE_BYTES) {
      this.flush();
      this.#skipTo(segment.sequence);
    } else if (ahead > 0) {
      this.#hold(segment, ahead);
      return;
    }
    this.#latestUs = segment.timeUs;
    this.#pass(segment);
    this.#drain();
  }

  /** The receiver has all bytes before `sequence`, so a hole among them is the capture's and will not be filled. */
  acknowledge(sequence: number): void {
    while (this.#held.first && this.#ahead(this.#held.first.sequence) <= this.#ahead(sequence)) this.giveUpHole();
  }

  giveUpHole(): void {
    if (this.#held.first) this.#skipTo(this.#held.first.sequence);
    this.#drain();
  }

  flush(): void {
    while (this.#held.length > 0) this.giveUpHole();
  }

  #ahead(sequence: number): number {
    return (sequence - this.#next) | 0;
  }

  #hold(segment: Segment, ahead: number): void {
    const held = this.#held;
    const index = held.search(({ sequence }) => this.#ahead(sequence) > ahead);
    const before = held.at(index - 1);
    if (before?.sequence === segment.sequence && before.bytes.length >= segment.bytes.length) return;
    held.insert(index, { ...segment, bytes: new Span(Buffer.from(segment.bytes.view)) });
    this.heldBytes += segment.bytes.length;
    while (this.heldBytes > MAX_HELD_BYTES || held.length > MAX_HELD_SEGMENTS) this.giveUpHole();
  }

  #drain(): void {
    for (let first = this.#held.first; first && this.#ahead(first.sequence) <= 0; first = this.#held.first) {
      this.#held.shift();
      this.heldBytes -= first.bytes.length;
      this.#pass(first);
    }
  }

  /** Bytes that waited for a retransmission take its time, since that is when the receiver could read them. */
  #pass({ sequence, bytes, missing, timeUs }: Segment): void {
    const repeated = -this.#ahead(sequence);
    if (repeated < bytes.length) {
      this.#latestUs = Math.max(this.#latestUs, timeUs);
      this.#next = (sequence + bytes.length) >>> 0;
      this.#sink.push(bytes.slice(repeated), this.#latestUs);
    }
    if (missing > 0 && repeated < bytes.length + missing) this.#skipTo((sequence + bytes.length + missing) >>> 0);
  }

  #skipTo(sequence: number): void {
    this.#next = sequence;
    this.#sink.skip();
  }
}

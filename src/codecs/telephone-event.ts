/** Telephone events (RFC 4733). They make markers rather than frames. */
import type { Span } from '../io/span.js';
import { timestampDelta } from '../rtp/packet.js';

const DIGITS = '0123456789*#ABCD';
const END_BIT = 0x80;
const LONGEST_SEGMENT = 0xffff;
const REMEMBERED = 16;

/** Detects one source's key presses, and ignores the packets that repeat, extend or end them. */
export class DigitDetector {
  /** The timestamps of the latest events. */
  readonly #seen: number[] = [];
  #held: { event: number; timestamp: number } | undefined;

  /** Returns the key if this is the first packet of a key press. */
  push(payload: Span, timestamp: number, marker: boolean): string | undefined {
    if (payload.length < 4) return undefined;
    const event = payload.u8(0);
    const held = this.#held;
    const isKnown = this.#seen.includes(timestamp);
    // A long event goes on under a new timestamp, and some senders advance it with every packet.
    const step = held?.event === event && !marker ? timestampDelta(timestamp, held.timestamp) : Infinity;
    const goesOn = step === LONGEST_SEGMENT || step <= payload.u16(2);
    if (!isKnown && this.#seen.push(timestamp) > REMEMBERED) this.#seen.shift();
    if (payload.u8(1) & END_BIT) this.#held = undefined;
    else if (!isKnown) this.#held = { event, timestamp };
    return isKnown || goesOn ? undefined : DIGITS[event];
  }
}

import { COUNTERS, type Counter, type Counts } from '../../src/asf-mapping/format.js';
import { sum } from '../../src/collections.js';

/** STUN, DTLS and keep-alives are not here, since a source sends them while it has no media. */
const REJECTED: readonly Counter[] = ['other', 'bareTransportStream', 'filtered'];
/** A flow is steady once it has this many datagrams and has lasted this long. A stray burst is not. */
const STEADY = { datagrams: 10, us: 3e6 } as const;
/** A flow is over after a pause this long, and so is the RTP beside it. */
const PAUSE_US = 10e6;

/** Notices a sender whose datagrams are all rejected, as with raw MPEG-TS. It is told the time. */
export class RejectedFlow {
  #counts: Counts = {};
  #flow: { before: Counts; firstUs: number; lastUs: number } | undefined;

  /** The kinds of datagram in a steady flow that has no RTP beside it. Empty if there is no such flow. */
  check(counts: Counts, lastRtpUs: number, nowUs: number): string[] {
    const since = (before: Counts, name: Counter): number => (counts[name] ?? 0) - (before[name] ?? 0);
    if (this.#flow && nowUs - this.#flow.lastUs >= PAUSE_US) this.#flow = undefined;
    if (REJECTED.some((name) => since(this.#counts, name) > 0)) {
      this.#flow ??= { before: this.#counts, firstUs: nowUs, lastUs: nowUs };
      this.#flow.lastUs = nowUs;
      this.#counts = { ...counts };
    }
    // Only what comes after the last RTP counts.
    if (this.#flow && lastRtpUs >= this.#flow.firstUs) this.#flow = undefined;
    if (!this.#flow || nowUs - lastRtpUs < PAUSE_US) return [];
    const { before, firstUs, lastUs } = this.#flow;
    if (lastUs - firstUs < STEADY.us || sum(REJECTED, (name) => since(before, name)) < STEADY.datagrams) return [];
    return REJECTED.filter((name) => since(before, name) > 0).map((name) => COUNTERS[name]);
  }
}

import { timestampDelta } from './packet.js';

/** Timestamps that move this much more than arrival does have jumped; that is not the network's doing. */
const JUMP_US = 10e6;

/** Interarrival jitter (RFC 3550, 6.4.1), kept in microseconds so that it survives a change of clock rate. */
export class Jitter {
  currentUs = 0;
  maxUs = 0;
  #totalUs = 0;
  #samples = 0;
  #timestamp = 0;
  #arrivalUs = 0;
  #clockRateHz = 0;

  get meanUs(): number | undefined {
    return this.#samples === 0 ? undefined : this.#totalUs / this.#samples;
  }

  add(timestamp: number, arrivalUs: number, clockRateHz: number): void {
    const sentUs = (timestampDelta(timestamp, this.#timestamp) * 1e6) / clockRateHz;
    const differenceUs = Math.abs(arrivalUs - this.#arrivalUs - sentUs);
    if (clockRateHz === this.#clockRateHz && differenceUs < JUMP_US) {
      this.currentUs += (differenceUs - this.currentUs) / 16;
      if (this.currentUs > this.maxUs) this.maxUs = this.currentUs;
      this.#totalUs += this.currentUs;
      this.#samples++;
    }
    this.#timestamp = timestamp;
    this.#arrivalUs = arrivalUs;
    this.#clockRateHz = clockRateHz;
  }
}

/** Telephone events repeat one timestamp for as long as a key is held (RFC 4733), which would read as jitter. */
export function countsForJitter(encoding: string): boolean {
  return encoding !== 'TELEPHONE-EVENT';
}

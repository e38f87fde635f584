import { Jitter } from './jitter.js';
import type { Rtp } from './packet.js';
import { type Arrival, HISTORY_US, SequenceTracker } from './sequence.js';

/** The reception statistics of one source (RFC 3550, 6.4.1), which the recorder and `inspect` both keep. */
export class SourceStatistics {
  readonly jitter = new Jitter();
  readonly #historyUs: number;
  #sequence: SequenceTracker | undefined;

  constructor(historyUs: number = HISTORY_US.live) {
    this.#historyUs = historyUs;
  }

  /** Made on first use, since sources known from RTCP alone need none. */
  get sequence(): SequenceTracker {
    this.#sequence ??= new SequenceTracker(this.#historyUs);
    return this.#sequence;
  }

  /**
   * Counts a packet. `timeUs` never falls, and is its arrival unless a jitter buffer has moved it. Without a
   * `clockRateHz` the packet does not count towards jitter.
   */
  count(
    { sequence, timestamp }: Pick<Rtp, 'sequence' | 'timestamp'>,
    fingerprint: number,
    timeUs: number,
    arrivalUs: number,
    clockRateHz: number | undefined,
  ): Arrival {
    const arrival = this.sequence.add(sequence, timestamp, fingerprint, timeUs);
    if (clockRateHz && arrival !== 'suspect') this.jitter.add(timestamp, arrivalUs, clockRateHz);
    return arrival;
  }
}

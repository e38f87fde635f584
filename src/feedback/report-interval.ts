import { sum } from '../collections.js';
import type { LiveSource } from '../ingest/live.js';
import type { ReceptionBlock } from '../rtp/receiver-reports.js';

/** UDP and IP count towards a session's bandwidth too. */
export const HEADER_BYTES = 28;

/** What has come from one source since feedback last looked (RFC 3550, A.3). */
export class ReportInterval {
  readonly #source: LiveSource;
  #bytes = 0;
  #expected = 0;
  #received = 0;

  constructor(source: LiveSource) {
    this.#source = source;
  }

  /** The bytes that have arrived since the last call. */
  takeBytes(): number {
    const before = this.#bytes;
    this.#bytes = sum(this.#source.streams.values(), ({ bytes, packets }) => bytes + packets * HEADER_BYTES);
    return Math.max(0, this.#bytes - before);
  }

  block(nowUs: number): ReceptionBlock {
    const { ssrc, sequence, jitter, streams, lastReport } = this.#source;
    const expected = sequence.lost + sequence.received - this.#expected;
    const [stream] = streams.values();
    return {
      ssrc,
      lostShare: expected > 0 ? 1 - (sequence.received - this.#received) / expected : 0,
      lost: sequence.lost,
      highest: sequence.extendedHighest,
      jitterTicks: (jitter.currentUs * (stream?.rate?.nominalHz ?? 0)) / 1e6,
      report: lastReport && { id: lastReport.id, ageUs: nowUs - lastReport.arrivalUs },
    };
  }

  /** The block has been sent, so the next one's share of loss counts from here. */
  reported(): void {
    const { lost, received } = this.#source.sequence;
    this.#expected = lost + received;
    this.#received = received;
  }
}

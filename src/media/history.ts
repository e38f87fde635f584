/** What a pass over a recording learns of each source and stream, so that a second can place frames with hindsight. */
import { entry } from '../collections.js';
import type { StoredRtp } from '../recording/packet-reader.js';
import type { RtpStream } from '../recording/streams.js';
import type { Alignable } from '../rtp/lip-sync.js';
import { MediaClock } from '../rtp/media-clock.js';
import { timestampDelta } from '../rtp/packet.js';
import { ReportHistory } from '../rtp/report-history.js';
import { SequenceTracker } from '../rtp/sequence.js';

const REACH_BACK_US = 3e6;
/** Following a change of delay costs samples, so with the whole file at hand it is not done in a hurry. */
const PATIENCE_US = 30e6;
/** No codec holds back more pictures than this. */
const MOST_REORDERED_PICTURES = 16;

/** Feeds a clock the packets that were not overtaken. In structure mode's order, it takes the next packet to tell. */
class FedClock extends MediaClock {
  #timestamp = 0;
  #arrivalUs = Number.NaN;
  #observedUs = -Infinity;

  feed(timestamp: number, arrivalUs: number): void {
    if (this.#arrivalUs <= arrivalUs && this.#arrivalUs >= this.#observedUs) {
      this.#observedUs = this.#arrivalUs;
      this.observe(this.#timestamp, this.#arrivalUs);
    }
    this.#timestamp = timestamp;
    this.#arrivalUs = arrivalUs;
  }

  end(): void {
    this.feed(0, Infinity);
  }
}

export class SourceHistory implements Alignable {
  readonly reports = new ReportHistory();
  readonly streams: StreamHistory[] = [];
  /** By nominal rate: payload types of one rate share their timestamps. */
  readonly clocks = new Map<number, FedClock>();
  #sequence: SequenceTracker | undefined;
  clock: MediaClock | undefined;
  participant = '';
  shiftUs = 0;
  /** The number of its first packet's sender. */
  origin = 0;
  /** Of its last packet, in the draft file's data. */
  lastOffset = 0;
  byeUs: number | undefined;

  /** Made on first use, since sources known from RTCP alone need none. */
  get sequence(): SequenceTracker {
    this.#sequence ??= new SequenceTracker();
    return this.#sequence;
  }
}

export class StreamHistory {
  readonly source: SourceHistory;
  /** The earliest of its opening packets. */
  firstTimestamp: number;
  readonly firstUs: number;
  stream: RtpStream;
  /** Only streams that have a codec keep time. */
  readonly clock: FedClock | undefined;
  lastUs: number;
  payloadBytes = 0;
  /** How often the timestamp changed: about the number of frames. */
  steps = 0;
  /** The most pictures that were sent before one and are shown after it. */
  reorderDepth = 0;
  readonly #recent: number[] = [];
  #timestamp = -1;

  constructor(source: SourceHistory, { stream, timestamp }: StoredRtp, arrivalUs: number, rateHz: number | undefined) {
    this.source = source;
    this.stream = stream;
    this.firstTimestamp = timestamp;
    this.firstUs = this.lastUs = arrivalUs;
    this.clock = rateHz
      ? entry(source.clocks, rateHz, () => new FedClock(stream.rate?.actualHz ?? rateHz, REACH_BACK_US, PATIENCE_US))
      : undefined;
    source.clock ??= this.clock;
    source.streams.push(this);
  }

  /** Takes a packet that a later one overtook. */
  overtaken(timestamp: number, arrivalUs: number): void {
    const stepUs = (timestampDelta(timestamp, this.firstTimestamp) * 1e6) / (this.stream.rate?.nominalHz ?? Infinity);
    if (arrivalUs - this.firstUs < REACH_BACK_US && stepUs < 0 && stepUs > -REACH_BACK_US)
      this.firstTimestamp = timestamp;
  }

  /** Takes a packet that is the source's newest so far. */
  advance(timestamp: number, arrivalUs: number, isVideo: boolean): void {
    this.clock?.feed(timestamp, arrivalUs);
    if (timestamp === this.#timestamp) return;
    this.#timestamp = timestamp;
    this.steps++;
    if (isVideo) this.#noteOrder(timestamp);
  }

  /** A step back of over a second is a jump of the clock. */
  #noteOrder(timestamp: number): void {
    const recent = this.#recent;
    let later = 0;
    for (const earlier of recent) {
      const ahead = timestampDelta(earlier, timestamp);
      if (ahead > 0 && ahead < 90_000) later++;
    }
    if (later < MOST_REORDERED_PICTURES) this.reorderDepth = Math.max(this.reorderDepth, later);
    if (recent.push(timestamp) > MOST_REORDERED_PICTURES) recent.shift();
  }
}

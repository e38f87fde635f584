import type { ReportHistory } from '../rtp/report-history.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { ClockChoice } from '../timing/fit.js';
import type { Alignable } from '../timing/lip-sync.js';
import { MediaClock } from '../timing/media-clock.js';
import type { ArrivedRtp, LiveSource, LiveStream } from './live.js';

/** A clock fits at most this many frames at a time, however fast they come. */
const MAX_FRAMES = 2 ** 14;
/** How much of the past a clock keeps as evidence, besides the buffer. */
const HISTORY_US = 15e6;
/** A packet waits at least this long, if the buffer is long enough, so that its clock sees what follows it. */
const LOOKAHEAD_US = 500_000;
/** One timestamp for this long means that the sender's clock has stopped. */
const STALL_US = 500_000;

/**
 * Gives one source's packets their Send Times in structure mode. It uses the same timing rules as finalizing, but sees
 * only a short window of packets.
 */
export class SendClock implements Alignable {
  /** Of the payload type that came last. */
  clock: MediaClock | undefined;
  shiftUs = 0;
  readonly #source: LiveSource;
  readonly #bufferUs: number;
  readonly #lookaheadUs: number;
  readonly #choice: ClockChoice;
  /** By nominal rate: payload types of one rate share their timestamps. */
  readonly #clocks = new Map<number, MediaClock>();
  /** Packets that came before Sender Reports gave their clock's rate. */
  #untimed: { stream: LiveStream; extendedSeq: ExtendedSeq; timestamp: number; arrivalUs: number }[] = [];
  #fittedUs = -Infinity;
  /** The timestamp that was last looked up, and when it first arrived. */
  #stamp = { timestamp: -1, arrivalUs: 0 };

  constructor(source: LiveSource, bufferUs: number, choice: ClockChoice) {
    this.#source = source;
    this.#bufferUs = bufferUs;
    this.#lookaheadUs = Math.min(LOOKAHEAD_US, bufferUs / 4);
    this.#choice = choice;
  }

  /** Senders that give no CNAME, ffmpeg among them, are known by their address. */
  get participant(): string {
    return this.#source.cname ?? this.#source.origin?.address ?? '';
  }

  get reports(): ReportHistory {
    return this.#source.reports;
  }

  observe({ stream, rtp: { timestamp }, arrivalUs }: ArrivedRtp, extendedSeq: ExtendedSeq): void {
    if (!stream.isMedia) return;
    const clock = this.#clockOf(stream);
    if (clock) {
      this.clock = clock;
      clock.observe(extendedSeq, timestamp, arrivalUs);
    } else if (this.#untimed.push({ stream, extendedSeq, timestamp, arrivalUs }) > MAX_FRAMES) {
      this.#untimed = [];
    }
  }

  /** A fit costs as much as all the frames that it covers, so one is made only twice in the buffer's length. */
  advance(nowUs: number): void {
    if (nowUs - this.#fittedUs >= this.#bufferUs / 2) this.fit(nowUs);
  }

  fit(nowUs: number): void {
    const sinceUs = nowUs - this.#bufferUs - Math.min(HISTORY_US, 3 * this.#bufferUs + 1e6);
    this.#fittedUs = nowUs;
    this.#untimed = this.#untimed.filter(({ stream, extendedSeq, timestamp, arrivalUs }) => {
      this.#clockOf(stream)?.observe(extendedSeq, timestamp, arrivalUs);
      return !stream.rate && arrivalUs >= sinceUs;
    });
    for (const { rate } of this.#source.streams.values()) {
      const clock = rate && this.#clocks.get(rate.nominalHz);
      if (clock) clock.options.rateHz = rate.actualHz;
    }
    for (const clock of this.#clocks.values()) {
      clock.forgetBefore(sinceUs);
      clock.fit();
    }
  }

  /** Returns Infinity if it is too soon to know the time. A `nowUs` of Infinity forces an answer. */
  timeOf(stream: LiveStream, extendedSeq: ExtendedSeq, timestamp: number, arrivalUs: number, nowUs: number): number {
    const readyUs = arrivalUs + this.#lookaheadUs;
    if (nowUs < readyUs) return Infinity;
    if (this.#fittedUs < readyUs) {
      if (nowUs < Infinity) this.fit(nowUs);
      else for (const clock of this.#clocks.values()) clock.fit();
    }
    const timeUs = this.#clockOf(stream)?.timeOf(extendedSeq, timestamp);
    if (timeUs === undefined) return arrivalUs + this.shiftUs;
    // A telephone event has the timestamp of its start, or one of its own, and must not hold up the media behind it.
    if (!stream.isMedia) return Math.min(timeUs, arrivalUs) + this.shiftUs;
    if (timestamp !== this.#stamp.timestamp) this.#stamp = { timestamp, arrivalUs };
    const stalledUs = arrivalUs - this.#stamp.arrivalUs;
    return timeUs + this.shiftUs + (stalledUs > STALL_US ? stalledUs : 0);
  }

  /** Called when the packets up to this one have left the jitter buffer. */
  finalize(extendedSeq: ExtendedSeq): void {
    for (const clock of this.#clocks.values()) clock.finalize(extendedSeq);
  }

  #clockOf({ rate, format }: LiveStream): MediaClock | undefined {
    if (!rate) return undefined;
    let clock = this.#clocks.get(rate.nominalHz);
    if (clock) return clock;
    clock = new MediaClock({
      choice: this.#choice,
      rateHz: rate.actualHz,
      isAudio: format.media === 'audio',
      isUnreal: (stretch) => this.reports.confirmsStretch(stretch),
      maxFrames: () => MAX_FRAMES,
      isLive: true,
    });
    this.#clocks.set(rate.nominalHz, clock);
    return clock;
  }
}

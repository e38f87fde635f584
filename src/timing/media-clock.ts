/**
 * Maps one source's packets to the receiver's time. It observes them as they are read, and decides later, with as much
 * hindsight as its caller can afford: the buffer in structure mode, and the file in finalizing and export.
 */
import { firstIndex } from '../collections.js';
import { LIMITS } from '../limits.js';
import { timestampDelta } from '../rtp/packet.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import { type Adjustment, type Fit, type FitOptions, fitFrames } from './fit.js';
import { FrameLog, type Frames } from './frame-log.js';

/** A run of frames whose times lie on one line. Audio moves along it by its samples, and all else by its timestamps. */
export interface Piece {
  /** These four are of its first frame. */
  extendedSeq: ExtendedSeq;
  timestamp: number;
  arrivalUs: number;
  timeUs: number;
  /** The real time that a microsecond of samples takes, and a tick of the timestamps. */
  stretch: number;
  usPerTick: number;
}

export interface ClockAdjustment extends Omit<Adjustment, 'frame'> {
  extendedSeq: ExtendedSeq;
  arrivalUs: number;
  timeUs: number;
}

/** What tracks and exports need of whichever clock times a stream. */
export interface StreamClock {
  /** Where its frames begin and end, and the longest that one came after its time. */
  readonly startUs: number;
  readonly endUs: number;
  readonly maxDelayUs: number;
  readonly summary: Pick<Fit, 'stretch'>;
}

export interface ClockOptions extends FitOptions {
  /** When it holds this many frames, the times of the older ones become final. */
  maxFrames(): number;
  /** Times are being used as they are made, so a new fit that differs much is followed at once. */
  isLive: boolean;
}

const PIECE_TOLERANCE_US = 25;
/** Far less than half of a timestamp's range. */
const MAX_PIECE_TICKS = 2 ** 29;
/** Two fits in a row share this many frames at most, and the later one decides the second half of those. */
const MAX_OVERLAP_FRAMES = 2 ** 16;
const NEARBY_PIECES = [0, -1, 1, -2, 2, -3, -4];
/** How fast the difference between two fits fades where they join. */
const JOIN_SLEW = 0.001;
/** A live clock keeps a difference that is no larger than this, so that its times do not wobble. */
const LIVE_DEAD_BAND_US = 10_000;

export class MediaClock implements StreamClock {
  readonly adjustments: ClockAdjustment[] = [];
  /** Of the latest fit. */
  summary: Pick<Fit, 'stretch' | 'scale' | 'unrealStretch'> = { stretch: 1, scale: 1, unrealStretch: undefined };
  reorderDepth = 0;
  startUs = Infinity;
  endUs = -Infinity;
  maxDelayUs = 0;
  /** The last frame that has been fitted. */
  fitted: ExtendedSeq = -Infinity;
  readonly options: ClockOptions;
  readonly #log = new FrameLog();
  readonly #pieces: Piece[] = [];
  /** The frames that have been fitted and are still in the log, and their times. */
  #latest: Pick<Frames, 'extendedSeqs'> & Pick<Fit, 'timesUs'> = { extendedSeqs: NONE, timesUs: NONE };
  /** The last frame whose time is final. */
  #final: { extendedSeq: ExtendedSeq; timeUs: number } | undefined;
  #isStale = false;
  #pieceIndex = 0;

  constructor(options: ClockOptions) {
    this.options = options;
  }

  /** Takes packets in any order. False if it comes too late to be given a time of its own. */
  observe(extendedSeq: ExtendedSeq, timestamp: number, arrivalUs: number, durationUs = 0): boolean {
    if (this.#final && extendedSeq <= this.#final.extendedSeq) return false;
    const log = this.#log;
    log.add(extendedSeq, timestamp, arrivalUs, durationUs);
    this.#isStale = true;
    if (log.length % 1024 === 0 && log.length >= this.options.maxFrames()) {
      this.fit();
      const overlap = Math.min(log.length >> 1, MAX_OVERLAP_FRAMES);
      this.finalize(log.frames.extendedSeqs[log.length - (overlap >> 1)] as number);
      log.drop(log.length - overlap);
    }
    return true;
  }

  /** Decides anew the times that are not final. */
  fit(): void {
    if (!this.#isStale) return;
    this.#isStale = false;
    const { frames } = this.#log;
    const fit = fitFrames(frames, this.options);
    const first = this.#final ? this.#log.indexOf(this.#final.extendedSeq) + 1 : 0;
    if (this.#final && first > 0) this.#join(fit, first, this.#final.timeUs - (fit.timesUs[first - 1] as number));
    const finalSeq = this.#final?.extendedSeq ?? -Infinity;
    for (const list of [this.#pieces, this.adjustments]) list.length = countUpTo(list, finalSeq);
    this.#addPieces(frames, fit, first);
    for (const { frame, ...adjustment } of fit.adjustments) {
      if (frame < first || this.adjustments.length >= LIMITS.corrections) continue;
      const [extendedSeq, arrivalUs, timeUs] = [
        frames.extendedSeqs[frame],
        frames.arrivalsUs[frame],
        fit.timesUs[frame],
      ];
      this.adjustments.push({ ...adjustment, extendedSeq, arrivalUs, timeUs } as ClockAdjustment);
    }
    this.summary = { stretch: fit.stretch, scale: fit.scale, unrealStretch: fit.unrealStretch };
    this.reorderDepth = Math.max(this.reorderDepth, fit.reorderDepth);
    this.fitted = frames.extendedSeqs.at(-1) as number;
    this.#latest = { extendedSeqs: frames.extendedSeqs.slice(), timesUs: fit.timesUs };
  }

  /** Makes the times final up to this packet, as far as they have been fitted. */
  finalize(extendedSeq: ExtendedSeq): void {
    const { extendedSeqs, timesUs } = this.#latest;
    const index = firstIndex(extendedSeqs, (other) => other > extendedSeq) - 1;
    if (index >= 0 && (extendedSeqs[index] as number) > (this.#final?.extendedSeq ?? -Infinity))
      this.#final = { extendedSeq: extendedSeqs[index] as number, timeUs: timesUs[index] as number };
  }

  /** No more packets will come. */
  close(): void {
    this.fit();
    this.#log.clear();
    this.#latest = { extendedSeqs: NONE, timesUs: NONE };
  }

  /** Forgets the final frames that arrived before this, which no longer serve as witnesses. */
  forgetBefore(arrivalUs: number): void {
    const { arrivalsUs, extendedSeqs } = this.#log.frames;
    const lastFinal = this.#log.indexOf(this.#final?.extendedSeq ?? -Infinity);
    let count = 0;
    while (count < lastFinal && (arrivalsUs[count] as number) < arrivalUs) count++;
    if (count === 0) return;
    const oldest = extendedSeqs[count] as number;
    this.#pieces.splice(0, countUpTo(this.#pieces, oldest) - 1);
    this.adjustments.splice(0, countUpTo(this.adjustments, oldest));
    this.#log.drop(count);
  }

  /** Undefined until there has been a fit. */
  pieceAt(extendedSeq: ExtendedSeq): Piece | undefined {
    const pieces = this.#pieces;
    const isCached =
      (pieces[this.#pieceIndex]?.extendedSeq ?? Infinity) <= extendedSeq &&
      (pieces[this.#pieceIndex + 1]?.extendedSeq ?? Infinity) > extendedSeq;
    if (!isCached) this.#pieceIndex = Math.max(0, countUpTo(pieces, extendedSeq) - 1);
    return pieces[this.#pieceIndex];
  }

  timeOf(extendedSeq: ExtendedSeq, timestamp: number): number | undefined {
    const piece = this.pieceAt(extendedSeq);
    return piece && timeOn(piece, timestamp);
  }

  /**
   * For a timestamp that is not a frame's, such as a Sender Report's. It goes by the piece that was arriving then, or by
   * a neighbour if only that one covers it.
   */
  timeNear(arrivalUs: number, timestamp: number): number | undefined {
    const pieces = this.#pieces;
    const current = Math.max(0, firstIndex(pieces, (piece) => piece.arrivalUs > arrivalUs) - 1);
    const covers = (index: number): boolean => {
      const piece = pieces[index];
      const timeUs = piece && timeOn(piece, timestamp);
      return (
        timeUs !== undefined && timeUs >= (piece as Piece).timeUs && timeUs < (pieces[index + 1]?.timeUs ?? this.endUs)
      );
    };
    const piece = pieces[NEARBY_PIECES.map((step) => current + step).find(covers) ?? current];
    return piece && piece.usPerTick < Infinity ? timeOn(piece, timestamp) : undefined;
  }

  /** Closes the gap of a pause again. */
  withdraw(pause: ClockAdjustment): void {
    this.adjustments.splice(this.adjustments.indexOf(pause), 1);
    for (const each of [...this.#pieces, ...this.adjustments])
      if (each.extendedSeq >= pause.extendedSeq) each.timeUs -= pause.sizeUs;
    this.endUs -= pause.sizeUs;
    this.maxDelayUs += pause.sizeUs;
  }

  /** Moves the frames from `first` on, so that they go on from those whose times are final. */
  #join({ timesUs, followsArrival }: Fit, first: number, differenceUs: number): void {
    const { isLive } = this.options;
    if (isLive && followsArrival && Math.abs(differenceUs) > LIVE_DEAD_BAND_US) return;
    const slew = followsArrival && !isLive ? JOIN_SLEW : 0;
    const fromUs = timesUs[first - 1] as number;
    for (let i = first; i < timesUs.length; i++) {
      const leftUs = Math.abs(differenceUs) - slew * Math.abs((timesUs[i] as number) - fromUs);
      timesUs[i] = (timesUs[i] as number) + Math.sign(differenceUs) * Math.max(0, leftUs);
    }
  }

  #addPieces({ extendedSeqs, timestamps, arrivalsUs, durationsUs }: Frames, fit: Fit, first: number): void {
    const usPerTick = 1e6 / this.options.rateHz / fit.scale;
    if (first === 0) [this.startUs, this.endUs] = [Infinity, -Infinity];
    // Audio's samples run on through a step, and its timestamps are still needed for Sender Reports and DTMF.
    const adjusted = new Set(fit.adjustments.map(({ frame }) => frame));
    let piece: Piece | undefined;
    let samplesUs = 0;
    for (let i = first; i < extendedSeqs.length; i++) {
      const timeUs = fit.timesUs[i] as number;
      const timestamp = timestamps[i] as number;
      const arrivalUs = arrivalsUs[i] as number;
      const durationUs = durationsUs[i] as number;
      if (
        piece === undefined ||
        Math.abs(timeUs - (durationUs > 0 ? piece.timeUs + samplesUs * piece.stretch : timeOn(piece, timestamp))) >
          PIECE_TOLERANCE_US ||
        Math.abs(timestampDelta(timestamp, piece.timestamp)) > MAX_PIECE_TICKS ||
        (adjusted.size > 0 && adjusted.has(i))
      ) {
        const stretch = fit.stretches[i] as number;
        piece = {
          extendedSeq: extendedSeqs[i] as number,
          timestamp,
          arrivalUs,
          timeUs,
          stretch,
          usPerTick: stretch * usPerTick,
        };
        this.#pieces.push(piece);
        samplesUs = 0;
      }
      samplesUs += durationUs;
      if (timeUs < this.startUs) this.startUs = timeUs;
      if (timeUs + durationUs > this.endUs) this.endUs = timeUs + durationUs;
      if (arrivalUs - timeUs > this.maxDelayUs) this.maxDelayUs = arrivalUs - timeUs;
    }
  }
}

const NONE = new Float64Array(0);

function timeOn(piece: Piece, timestamp: number): number {
  return piece.timeUs + timestampDelta(timestamp, piece.timestamp) * piece.usPerTick;
}

function countUpTo(items: readonly { extendedSeq: ExtendedSeq }[], extendedSeq: ExtendedSeq): number {
  return firstIndex(items, (item) => item.extendedSeq > extendedSeq);
}

import { type Arrivals, jitterAcross, lowestAhead, type Noise, noiseOf } from './delays.js';
import type { MediaTime } from './media-time.js';
import { minOf, riseOf } from './series.js';

export interface Gaps {
  /** Arrival time per unit of media time. */
  stretch: number;
  /** With the gaps, from 0. */
  timesUs: Float64Array;
  /** By frame: a gap before it that its timestamp claims, and one that only arrival shows. */
  claimedUs: Map<number, number>;
  pausesUs: Map<number, number>;
  delaysUs: Float64Array;
  noise: Noise;
  /** The frames from here on came in a burst, so their delays say nothing. */
  end: number;
}

/** An error of rate that may go unnoticed. */
export const UNSEEN_SKEW = 0.001;
/** A floor that creeps is followed at this rate, while it is no further off than this. */
const CREEP = { rate: 0.001, maxUs: 50_000 } as const;

/** The frames' times and delays while their gaps are being decided. claims.ts and pauses.ts weigh the evidence. */
export class GapSearch implements Gaps {
  readonly media: MediaTime;
  readonly stretch: number;
  readonly timesUs: Float64Array;
  readonly claimedUs = new Map<number, number>();
  readonly pausesUs = new Map<number, number>();
  readonly delaysUs: Float64Array;
  readonly noise: Noise;
  end: number;
  /** The delays if every timestamp were right. */
  readonly stampedUs: Float64Array;
  /** The claims that are still undecided, by frame. */
  readonly claimsUs = new Map<number, number>();
  #lowest: Uint32Array = new Uint32Array(0);

  constructor(media: MediaTime, arrivals: Arrivals, stretch: number) {
    const { gaplessUs, claimsUs, intervalUs } = media;
    const { length } = gaplessUs;
    this.media = media;
    this.stretch = stretch;
    this.end = length;
    this.timesUs = new Float64Array(length);
    this.delaysUs = new Float64Array(length);
    this.stampedUs = new Float64Array(length);
    for (let i = 0, claimedUs = 0; i < length; i++) {
      const claimUs = stretch * (claimsUs[i] as number);
      if (claimUs > 0) this.claimsUs.set(i, claimUs);
      claimedUs += claimUs;
      this.timesUs[i] = stretch * (gaplessUs[i] as number);
      this.delaysUs[i] = (arrivals.timesUs[i] as number) - (this.timesUs[i] as number);
      this.stampedUs[i] = (this.delaysUs[i] as number) - claimedUs;
    }
    const doubtUs = Math.max(arrivals.doubtUs, jitterAcross(this.stampedUs, [...this.claimsUs.keys()]));
    this.noise = noiseOf(this.stampedUs, stretch * intervalUs, { ...arrivals, doubtUs });
  }

  /** Opens the claimed gaps that are true whatever the slack. */
  acceptClaims(isTrue: (frame: number, claimUs: number) => boolean): void {
    const opened = new Map([...this.claimsUs].filter(([i, claimUs]) => isTrue(i, claimUs)));
    for (const i of opened.keys()) this.accept(i);
    this.#open(opened);
  }

  /** Notes a frame's claim as true, and returns its size for `sweep` to open. */
  accept(frame: number): number {
    const claimUs = this.claimsUs.get(frame) as number;
    this.claimsUs.delete(frame);
    this.claimedUs.set(frame, claimUs);
    return claimUs;
  }

  /** Notes a pause, and returns its size for `sweep` to open. */
  pause(frame: number, sizeUs: number): number {
    this.pausesUs.set(frame, (this.pausesUs.get(frame) ?? 0) + sizeUs);
    return sizeUs;
  }

  /**
   * Goes through the frames, and opens the gap that `sizeAt` gives for each. It is told the slack there: how far all
   * later delays are above the floor so far. Returns whether there was any slack to speak of.
   */
  sweep(sizeAt: (frame: number, slackUs: number) => number): boolean {
    const { delaysUs, timesUs, end } = this;
    const { jitterUs, toleranceUs } = this.noise;
    const lowest = lowestAhead(delaysUs, timesUs, end);
    this.#lowest = lowest;
    const opened = new Map<number, number>();
    let floorUs = delaysUs[lowest[0] ?? 0] as number;
    let hadRoom = false;
    for (let i = 1; i < end; i++) {
      const slackUs = (delaysUs[lowest[i] as number] as number) - floorUs;
      const sizeUs = slackUs > 0 ? sizeAt(i, slackUs) : 0;
      if (sizeUs > 0) opened.set(i, sizeUs);
      if (slackUs > toleranceUs) hadRoom = true;
      const restUs = slackUs - sizeUs;
      const isOnFloor = (delaysUs[i] as number) - floorUs - slackUs <= jitterUs + toleranceUs;
      const creepUs = isOnFloor ? CREEP.rate * ((timesUs[i] as number) - (timesUs[i - 1] as number)) : 0;
      floorUs += sizeUs + (restUs < CREEP.maxUs ? Math.min(restUs, creepUs) : 0);
    }
    this.#open(opened);
    return hadRoom;
  }

  /** During a sweep: the frame from this one on whose delay is least. */
  lowestFrom(frame: number): number {
    return this.#lowest[frame] as number;
  }

  /** During a sweep: the delay of that frame. */
  levelFrom(frame: number): number {
    return this.delaysUs[this.lowestFrom(frame)] as number;
  }

  /** How far the floor moves at a frame, if its timestamp is right. */
  floorShiftAt(frame: number): number {
    const { window } = this.noise;
    return minOf(this.stampedUs, frame, frame + window) - minOf(this.stampedUs, frame - window, frame);
  }

  /** How much longer than its time says a frame took to follow the one before. */
  waitAt(frame: number): number {
    return riseOf(this.delaysUs, frame);
  }

  /** The gaps are in the order of their frames. */
  #open(gapsUs: ReadonlyMap<number, number>): void {
    const { delaysUs, timesUs } = this;
    const starts = [...gapsUs.keys()];
    let totalUs = 0;
    for (const [n, start] of starts.entries()) {
      totalUs += gapsUs.get(start) as number;
      for (let i = start, stop = starts[n + 1] ?? timesUs.length; i < stop; i++) {
        timesUs[i] = (timesUs[i] as number) + totalUs;
        delaysUs[i] = (delaysUs[i] as number) - totalUs;
      }
    }
  }
}

/**
 * Decides where a source's media has gaps. It starts with none, and opens them in order of their evidence. Each uses up
 * some of the room that arrival leaves, since no frame can have come sooner than the floor allows. So a queue that
 * drains leaves no room and makes no gap, and a step of the timestamps that arrival does not share stays closed.
 */
import { closingBurstStart, jumpAt, lowestAhead, type Noise, noiseOf } from './delays.js';
import type { MediaTime } from './media-time.js';
import { minOf } from './series.js';

export interface Gaps {
  /** The real time that a microsecond of the media's takes. */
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

/** Where arrival can say nothing, a larger jump of the timestamps is taken for a restart. */
export const MAX_UNWITNESSED_GAP_US = 120e6;
/** Senders are unsteady as they start, so in the first window a pause must be this long. */
const MIN_OPENING_PAUSE_US = 60_000;
/** A floor that creeps is followed at this rate, while it is no further off than this. */
const CREEP = { rate: 0.001, maxUs: 50_000 } as const;

export function findGaps(media: MediaTime, arrivalsUs: Float64Array, stretch: number): Gaps {
  const search = new GapSearch(media, arrivalsUs, stretch);
  search.run();
  return search;
}

class GapSearch implements Gaps {
  readonly stretch: number;
  readonly timesUs: Float64Array;
  readonly claimedUs = new Map<number, number>();
  readonly pausesUs = new Map<number, number>();
  readonly delaysUs: Float64Array;
  readonly noise: Noise;
  end: number;
  /** The delays if every timestamp were right. */
  readonly #stampedUs: Float64Array;
  /** The claims that are still undecided, by frame. */
  readonly #claimsUs = new Map<number, number>();
  #lowest: Uint32Array = new Uint32Array(0);

  constructor({ gaplessUs, claimsUs, intervalUs }: MediaTime, arrivalsUs: Float64Array, stretch: number) {
    const { length } = gaplessUs;
    this.stretch = stretch;
    this.end = length;
    this.timesUs = new Float64Array(length);
    this.delaysUs = new Float64Array(length);
    this.#stampedUs = new Float64Array(length);
    for (let i = 0, claimedUs = 0; i < length; i++) {
      const claimUs = stretch * (claimsUs[i] as number);
      if (claimUs > 0) this.#claimsUs.set(i, claimUs);
      claimedUs += claimUs;
      this.timesUs[i] = stretch * (gaplessUs[i] as number);
      this.delaysUs[i] = (arrivalsUs[i] as number) - (this.timesUs[i] as number);
      this.#stampedUs[i] = (this.delaysUs[i] as number) - claimedUs;
    }
    this.noise = noiseOf(this.#stampedUs, stretch * intervalUs);
  }

  run(): void {
    const steadyFrom = this.#firstSteadyFrame();
    this.#decideClaims((i, claimUs) => this.#isShared(i) || (i <= steadyFrom && this.#opensInDelay(i, claimUs)));
    this.end = closingBurstStart(this.delaysUs, this.noise);
    this.#decideClaims((i, claimUs) => i >= this.end && claimUs <= MAX_UNWITNESSED_GAP_US);
    if (this.#claimsUs.size > 0) this.#sweep((i, roomUs) => this.#partlySharedClaim(i, roomUs));
    const hadRoom = this.#sweep((i, roomUs) => this.#cleanPause(i, roomUs));
    if (this.#claimsUs.size > 0) this.#sweep((i, roomUs) => this.#hiddenClaim(i, roomUs));
    if (hadRoom && this.#sweep((i, roomUs) => this.#restOfPause(i, roomUs)))
      this.#sweep((i, roomUs) => this.#smallPause(i, roomUs));
  }

  #decideClaims(isTrue: (frame: number, claimUs: number) => boolean): void {
    const opened = new Map([...this.#claimsUs].filter(([i, claimUs]) => isTrue(i, claimUs)));
    for (const i of opened.keys()) this.#accept(i);
    this.#open(opened);
  }

  #accept(frame: number): number {
    const claimUs = this.#claimsUs.get(frame) as number;
    this.#claimsUs.delete(frame);
    this.claimedUs.set(frame, claimUs);
    return claimUs;
  }

  #pause(frame: number, sizeUs: number): number {
    this.pausesUs.set(frame, (this.pausesUs.get(frame) ?? 0) + sizeUs);
    return sizeUs;
  }

  /**
   * Goes through the frames, and opens the gap that `sizeAt` gives for each. It is told the room there: how far all
   * later delays are above the floor so far. Returns whether there was any room to speak of.
   */
  #sweep(sizeAt: (frame: number, roomUs: number) => number): boolean {
    const { delaysUs, timesUs, end } = this;
    const lowest = lowestAhead(delaysUs, timesUs, end);
    this.#lowest = lowest;
    const opened = new Map<number, number>();
    let floorUs = delaysUs[lowest[0] ?? 0] as number;
    let hadRoom = false;
    for (let i = 1; i < end; i++) {
      const roomUs = (delaysUs[lowest[i] as number] as number) - floorUs;
      const sizeUs = roomUs > 0 ? sizeAt(i, roomUs) : 0;
      if (sizeUs > 0) opened.set(i, sizeUs);
      if (roomUs > this.noise.toleranceUs) hadRoom = true;
      const restUs = roomUs - sizeUs;
      const creepUs = CREEP.rate * ((timesUs[i] as number) - (timesUs[i - 1] as number));
      floorUs += sizeUs + (restUs < CREEP.maxUs ? Math.min(restUs, creepUs) : 0);
    }
    this.#open(opened);
    return hadRoom;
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

  /** How far the floor moves at a frame, if its timestamp is right. */
  #floorShiftAt(frame: number): number {
    const { window } = this.noise;
    return minOf(this.#stampedUs, frame, frame + window) - minOf(this.#stampedUs, frame - window, frame);
  }

  /** How much longer than usual a frame took to follow the one before. */
  #waitAt(frame: number): number {
    return (this.delaysUs[frame] as number) - (this.delaysUs[frame - 1] as number);
  }

  /** Arrival has the same gap as the timestamps, or a longer one. */
  #isShared(frame: number): boolean {
    const { jitterUs, toleranceUs } = this.noise;
    const shortUs = (this.#stampedUs[frame - 1] as number) - (this.#stampedUs[frame] as number);
    return shortUs <= jitterUs + toleranceUs && this.#floorShiftAt(frame) >= -toleranceUs;
  }

  #isPartlyShared(frame: number): boolean {
    return this.#waitAt(frame) > this.noise.jitterUs + this.noise.toleranceUs;
  }

  /** The end of the first two windows that have one floor. */
  #firstSteadyFrame(): number {
    const { window, toleranceUs } = this.noise;
    let frame = window;
    while (frame < this.end && Math.abs(this.#floorShiftAt(frame)) > toleranceUs) frame += window;
    return frame + window;
  }

  /** Before there has been a floor, a queue that drains can explain any gap that arrival has shortened. */
  #opensInDelay(frame: number, claimUs: number): boolean {
    const { delaysUs, timesUs } = this;
    const [from, to] = [Math.max(0, frame - 4), Math.min(frame + 4, this.end - 1)];
    const drainedUs = (delaysUs[from] as number) - (delaysUs[to] as number);
    const isBurst = drainedUs > ((timesUs[to] as number) - (timesUs[from] as number)) / 2;
    return claimUs <= MAX_UNWITNESSED_GAP_US && (isBurst || this.#isPartlyShared(frame));
  }

  /** A queue has drained during the gap. If there is no room for that, the sender has paused and restarted its clock. */
  #partlySharedClaim(frame: number, roomUs: number): number {
    const claimUs = this.#claimsUs.get(frame);
    if (claimUs === undefined || !this.#isPartlyShared(frame)) return 0;
    if (claimUs - roomUs <= Math.max(this.noise.toleranceUs, claimUs / 10)) return this.#accept(frame);
    if (this.#waitAt(frame) <= 2 * this.noise.jitterUs || roomUs <= this.noise.toleranceUs) return 0;
    this.#claimsUs.delete(frame);
    return this.#pause(frame, Math.min(roomUs, this.#waitAt(frame)));
  }

  /** A gap that fell in a burst, or that jitter covered. A steady floor that drops by just the claim refutes it. */
  #hiddenClaim(frame: number, roomUs: number): number {
    const claimUs = this.#claimsUs.get(frame);
    const { toleranceUs } = this.noise;
    if (claimUs === undefined || claimUs - roomUs > Math.min(toleranceUs, claimUs / 2)) return 0;
    const isRefuted = Math.abs(this.#floorShiftAt(frame) + claimUs) <= Math.min(toleranceUs, claimUs / 4);
    return isRefuted ? 0 : this.#accept(frame);
  }

  #jumpAt(frame: number, roomUs: number): ReturnType<typeof jumpAt> {
    const { toleranceUs, window } = this.noise;
    const leastUs = frame < window ? Math.max(toleranceUs, MIN_OPENING_PAUSE_US) : toleranceUs;
    if (roomUs <= leastUs || this.#waitAt(frame) <= leastUs) return undefined;
    return jumpAt(this.delaysUs, frame, this.end, this.noise);
  }

  #cleanPause(frame: number, roomUs: number): number {
    const jump = this.#jumpAt(frame, roomUs);
    return jump?.isClean && roomUs >= jump.sizeUs / 2 ? this.#pause(frame, Math.min(roomUs, jump.sizeUs)) : 0;
  }

  /** Once the floor has settled it gives a pause its exact length, and finds one that a stall has hidden. */
  #restOfPause(frame: number, roomUs: number): number {
    if (!this.pausesUs.has(frame) && !this.#jumpAt(frame, roomUs)) return 0;
    const { delaysUs, end } = this;
    const { window, toleranceUs } = this.noise;
    const lowest = this.#lowest[frame] as number;
    const holds = (start: number): boolean =>
      start >= frame && minOf(delaysUs, start, start + window) - (delaysUs[lowest] as number) <= toleranceUs;
    const hasSettled =
      lowest + 2 * window <= end ? holds(lowest + window) : holds(end - window) && holds(end - 2 * window);
    return hasSettled ? this.#pause(frame, roomUs) : 0;
  }

  /** A pause that is no larger than the jitter shows only in the floors of the windows around it. */
  #smallPause(frame: number, roomUs: number): number {
    const { delaysUs } = this;
    const { window, toleranceUs } = this.noise;
    if (roomUs <= toleranceUs || frame < 2 * window || frame + 3 * window > this.end) return 0;
    const levelUs = delaysUs[this.#lowest[frame] as number] as number;
    if (levelUs === delaysUs[this.#lowest[frame - 1] as number]) return 0;
    const floorAt = (windows: number): number =>
      minOf(delaysUs, frame + windows * window, frame + (windows + 1) * window);
    const isFlatBefore = Math.abs(floorAt(-1) - (levelUs - roomUs)) <= roomUs / 3;
    const isFlatAfter = isFlatBefore && Math.max(floorAt(1), floorAt(2)) - levelUs <= roomUs / 3;
    const settledUs = delaysUs[this.#lowest[frame + window] as number] as number;
    return isFlatAfter ? this.#pause(frame, roomUs + settledUs - levelUs) : 0;
  }
}

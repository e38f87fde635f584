/**
 * Decides where a source's media has gaps. It starts with none, and opens them in order of their evidence. Each uses up
 * some of the room that arrival leaves, since no frame can have come sooner than the floor allows. So a queue that
 * drains leaves no room and makes no gap, and a step of the timestamps that arrival does not share stays closed.
 */
import {
  type Arrivals,
  betweenEqualFloors,
  closingBurstStart,
  type Jump,
  jumpAt,
  lowestAhead,
  type Noise,
  noiseOf,
} from './delays.js';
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
/** An error of rate that may go unnoticed. */
const UNSEEN_SKEW = 0.001;
/** A floor that creeps is followed at this rate, while it is no further off than this. */
const CREEP = { rate: 0.001, maxUs: 50_000 } as const;

export function findGaps(media: MediaTime, arrivals: Arrivals, stretch: number): Gaps {
  const search = new GapSearch(media, arrivals, stretch);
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
  readonly #media: MediaTime;
  #lowest: Uint32Array = new Uint32Array(0);

  constructor(media: MediaTime, { timesUs: arrivalsUs, shuffleUs }: Arrivals, stretch: number) {
    const { gaplessUs, claimsUs, intervalUs } = media;
    this.#media = media;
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
    this.noise = noiseOf(this.#stampedUs, stretch * intervalUs, shuffleUs);
  }

  run(): void {
    const steadyFrom = this.#firstSteadyFrame();
    const drained = this.#claimsUs.size > 0 ? betweenEqualFloors(this.#stampedUs, this.noise) : [];
    this.#decideClaims(
      (i, claimUs) => this.#isShared(i) || drained[i] === 1 || (i <= steadyFrom && this.#opensInDelay(i, claimUs)),
    );
    this.end = closingBurstStart(this.delaysUs, this.noise);
    this.#decideClaims((i, claimUs) => i >= this.end && claimUs <= MAX_UNWITNESSED_GAP_US);
    if (this.#claimsUs.size > 0) this.#sweep((i, roomUs) => this.#drainedClaim(i, roomUs));
    const hadRoom = this.#sweep(
      (i, roomUs) => this.#hiddenClaim(i, roomUs) || this.#evidentPause(i, roomUs) || this.#smallPause(i, roomUs),
    );
    if (hadRoom) this.#sweep((i, roomUs) => this.#settledPause(i, roomUs));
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
      const isOnFloor = (delaysUs[i] as number) - floorUs - roomUs <= this.noise.jitterUs + this.noise.toleranceUs;
      const creepUs = isOnFloor ? CREEP.rate * ((timesUs[i] as number) - (timesUs[i - 1] as number)) : 0;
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

  #isPartlyShared(frame: number, claimUs: number): boolean {
    return (
      this.#waitAt(frame) >
      Math.min(claimUs, MAX_UNWITNESSED_GAP_US) / 20 + this.noise.jitterUs + this.noise.toleranceUs
    );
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
    return claimUs <= MAX_UNWITNESSED_GAP_US && (isBurst || this.#isPartlyShared(frame, claimUs));
  }

  #fits(claimUs: number, roomUs: number): boolean {
    return claimUs - roomUs <= Math.min(this.noise.toleranceUs, claimUs / 2) + UNSEEN_SKEW * claimUs;
  }

  /** A floor that drops by just the claimed gap shows that arrival has none of it. */
  #isRefuted(frame: number, claimUs: number): boolean {
    return Math.abs(this.#floorShiftAt(frame) + claimUs) <= Math.min(this.noise.toleranceUs, claimUs / 4);
  }

  /**
   * Arrival has a shorter gap than the timestamps, because a queue has drained meanwhile. Where the floor is steady on
   * both sides, that is believed only if it brings the delay back to what it once was.
   */
  #drainedClaim(frame: number, roomUs: number): number {
    const claimUs = this.#claimsUs.get(frame);
    const { window, toleranceUs } = this.noise;
    if (claimUs === undefined || !this.#fits(claimUs, roomUs) || !this.#isPartlyShared(frame, claimUs)) return 0;
    const isSteady = [frame - window, frame + window].every((at) => Math.abs(this.#floorShiftAt(at)) <= toleranceUs);
    return isSteady && roomUs - claimUs > toleranceUs ? 0 : this.#accept(frame);
  }

  /** A gap that fell in a burst, or that jitter covered. */
  #hiddenClaim(frame: number, roomUs: number): number {
    const claimUs = this.#claimsUs.get(frame);
    return claimUs !== undefined && this.#fits(claimUs, roomUs) && !this.#isRefuted(frame, claimUs)
      ? this.#accept(frame)
      : 0;
  }

  /** The timestamps break here, and no gap of theirs has been believed. */
  #isStep(frame: number): boolean {
    return Math.abs(this.#media.excessesUs[frame] as number) > this.#media.noiseUs && !this.claimedUs.has(frame);
  }

  #jumpAt(frame: number, roomUs: number): Jump | undefined {
    const { toleranceUs, window } = this.noise;
    const minUs = frame < window ? Math.max(toleranceUs, MIN_OPENING_PAUSE_US) : toleranceUs;
    const beginsClosingBurst = this.end < this.delaysUs.length && frame + 2 * window > this.end;
    if (beginsClosingBurst || roomUs <= minUs || this.#waitAt(frame) <= minUs) return undefined;
    return jumpAt(this.delaysUs, frame, this.end, this.noise);
  }

  /**
   * A pause that shows at its own frame. It takes no more than that shows, since the rest of the room may be another's.
   * A sender that restarts is often silent for a while, so a wait at a step of the timestamps needs less evidence.
   */
  #evidentPause(frame: number, roomUs: number): number {
    const { jitterUs, toleranceUs } = this.noise;
    const shownUs = Math.min(roomUs, this.#waitAt(frame));
    if (shownUs <= toleranceUs) return 0;
    const jump = this.#jumpAt(frame, roomUs);
    const isAtStep = shownUs > 2 * jitterUs + toleranceUs && this.#isStep(frame);
    if (!isAtStep && (!jump || this.#hasClaimAhead(frame))) return 0;
    if (jump?.isClean && roomUs >= jump.sizeUs / 2) return this.#pause(frame, Math.min(roomUs, jump.sizeUs));
    const isOwn = isAtStep || (this.#isAlone(frame, roomUs) && this.#hasSettled(frame, roomUs));
    return isOwn ? this.#pause(frame, shownUs) : 0;
  }

  /** The first frame from this one on whose delay is back at the floor. */
  #settlesAt(frame: number): number {
    const levelUs = (this.delaysUs[this.#lowest[frame] as number] as number) + this.noise.toleranceUs;
    let settled = frame;
    while ((this.delaysUs[settled] as number) > levelUs) settled++;
    return settled;
  }

  /** Whether the room here may be that of a gap which the timestamps claim soon after. */
  #hasClaimAhead(frame: number): boolean {
    for (let i = frame + 1, stop = this.#settlesAt(frame) + 2 * this.noise.window; i < stop; i++) {
      const claimUs = this.#claimsUs.get(i);
      if (claimUs !== undefined && claimUs <= MAX_UNWITNESSED_GAP_US && !this.#isRefuted(i, claimUs)) return true;
    }
    return false;
  }

  /** Whether the delay comes back to the floor before any other pause could have used the room. */
  #isAlone(frame: number, roomUs: number): boolean {
    for (let i = frame + 1, settled = this.#settlesAt(frame); i <= settled; i++) {
      if (this.pausesUs.has(i) || this.#waitAt(i) > roomUs / 4 + 2 * this.noise.jitterUs) return false;
    }
    return true;
  }

  /** Whether the delay comes to rest on a floor that is higher by the room here. */
  #hasSettled(frame: number, roomUs: number): boolean {
    const { delaysUs, end } = this;
    const { window, toleranceUs } = this.noise;
    const lowest = this.#lowest[frame] as number;
    const levelUs = delaysUs[lowest] as number;
    // Over a long stall, a small error of rate adds up to what looks like a pause.
    if (roomUs <= UNSEEN_SKEW * ((delaysUs[frame] as number) - levelUs) + (this.pausesUs.has(frame) ? 0 : toleranceUs))
      return false;
    const holds = (start: number): boolean =>
      start >= frame && minOf(delaysUs, start, start + window) - levelUs <= toleranceUs;
    if (lowest - this.#settlesAt(frame) >= window) return true;
    return lowest + 2 * window <= end ? holds(lowest + window) : holds(end - window) && holds(end - 2 * window);
  }

  /** Once the floor has settled it gives a pause its exact length, and finds one that a stall or a queue has hidden. */
  #settledPause(frame: number, roomUs: number): number {
    const isPlace =
      this.pausesUs.has(frame) || this.#jumpAt(frame, roomUs) || (this.#isStep(frame) && this.#isAlone(frame, roomUs));
    return isPlace && this.#hasSettled(frame, roomUs) ? this.#pause(frame, roomUs) : 0;
  }

  /** A pause that is no larger than the jitter shows only in the floors of the windows around it. */
  #smallPause(frame: number, roomUs: number): number {
    const { delaysUs } = this;
    const { window, toleranceUs } = this.noise;
    if (roomUs <= toleranceUs || frame < 2 * window || frame + 3 * window > this.end) return 0;
    const levelUs = delaysUs[this.#lowest[frame] as number] as number;
    if (levelUs === delaysUs[this.#lowest[frame - 1] as number] || this.#hasClaimAhead(frame)) return 0;
    const floorAt = (windows: number): number =>
      minOf(delaysUs, frame + windows * window, frame + (windows + 1) * window);
    const isFlatBefore = Math.abs(floorAt(-1) - (levelUs - roomUs)) <= roomUs / 3;
    const isFlatAfter = isFlatBefore && Math.max(floorAt(1), floorAt(2)) - levelUs <= roomUs / 3;
    return isFlatAfter ? this.#pause(frame, roomUs) : 0;
  }
}

/**
 * Times the streams of one programme of a transport stream. They share a time base, so their timestamps alone keep them
 * in sync. Arrival only says where the programme starts, and what to make of a discontinuity or a silence.
 */
import { LIMITS } from '../../limits.js';
import type { ClockChoice } from '../fit.js';
import type { ClockAdjustment } from '../media-clock.js';
import { type Stamp, StampClock, usBetween } from './stamp-clock.js';

/** Timestamps and arrival may disagree by this much from one stamp to the next, since senders send in bursts. */
const SLACK_US = 1e6;
/** The same where the sender has marked a discontinuity. */
const FLAGGED_SLACK_US = 100_000;
/** A step back that is no discontinuity. Some senders give B-frames no decode times. */
const MAX_BACK_US = { video: 500_000, audio: 0, pcr: 20_000 } as const;
/** Streams on one time base are no further apart than this, which is the longest that H.222.0 lets a decoder buffer. */
const MAX_SPREAD_US = 10e6;
const MIN_PAUSE_US = 500_000;
/** A stream may join one of this many of the latest time bases. */
const RECENT_BASES = 4;
/** Beyond this many, timestamps are taken as they are. */
const MAX_BASES = 10_000;

/** A stretch of the programme between discontinuities and silences. Its own times are unwrapped timestamps. */
class TimeBase {
  /** From its own times to the recording's. */
  offsetUs = 0;
  /** The sum of the steps of the timestamps that lead up to it. */
  jumpUs = 0;
  /** For earlier bases, the least that its offset exceeds theirs, so that no stream overlaps itself. */
  readonly leads = new Map<TimeBase, number>();
  /** Of its first frame to be decoded, and where its frames so far end. */
  startUs = Infinity;
  endUs = -Infinity;
  minDelayUs = Infinity;
  /** The latest stamp of any stream, and its decode time. */
  latest: { dts: number; decodeUs: number };
  /** Undefined for the first. */
  readonly origin: Origin | undefined;
  readonly index: number;

  constructor(index: number, dts: number, decodeUs: number, origin?: Origin) {
    this.index = index;
    this.latest = { dts, decodeUs };
    this.origin = origin;
  }

  timeOf(dts: number): number {
    return this.latest.decodeUs + usBetween(dts, this.latest.dts);
  }

  lead(earlier: TimeBase, leadUs: number): void {
    this.leads.set(earlier, Math.max(leadUs, this.leads.get(earlier) ?? -Infinity));
  }
}

/** How a time base came about. An `unrelated` one is that of a new stream that is far from all others. */
interface Origin {
  cause: 'step' | 'silence' | 'unrelated';
  parent: TimeBase;
  /** The parent's end and its streams' lowest delay, at that moment. */
  endUs: number;
  delayUs: number;
  /** How long nothing had arrived, if that was for long. */
  silenceUs: number;
}

type Clock = StampClock<TimeBase>;

export class ProgramClock {
  readonly adjustments: Pick<ClockAdjustment, 'kind' | 'timeUs' | 'sizeUs'>[] = [];
  readonly #choice: ClockChoice;
  readonly #bases: TimeBase[] = [];
  /** For each stream, where its base ended when its latest stamp came. */
  readonly #clocks = new Map<Clock, number>();
  #firstArrivalUs = Infinity;
  #lastArrivalUs = -Infinity;

  constructor(choice: ClockChoice) {
    this.#choice = choice;
  }

  /** Adds a stream, and returns its clock and what takes its stamps. They may come in any order. */
  open(kind: Clock['kind']): { clock: StampClock; observe(stamp: Stamp): void } {
    const clock: Clock = new StampClock(kind);
    return { clock, observe: (stamp) => this.#observe(clock, stamp) };
  }

  /** No more stamps will come. */
  close(): void {
    const bases = this.#bases;
    this.#place(new Map());
    // A delay that later drains was the network's, so only the lowest delay from a silence on counts.
    const pausesUs = new Map<TimeBase, number>();
    let floorUs = Infinity;
    for (const base of bases.toReversed()) {
      floorUs = Math.min(floorUs, base.minDelayUs - base.offsetUs);
      if (!base.origin?.silenceUs) continue;
      const { parent, delayUs, silenceUs } = base.origin;
      const pauseUs = this.#choice === 'arrival' ? silenceUs : floorUs - (delayUs - parent.offsetUs);
      if (pauseUs >= MIN_PAUSE_US) pausesUs.set(base, pauseUs);
    }
    this.#place(pausesUs);
    for (const base of bases) this.#noteAdjustments(base, pausesUs.get(base));
    for (const clock of this.#clocks.keys()) clock.close();
  }

  #observe(clock: Clock, stamp: Stamp): void {
    const before = clock.pieces.at(-1);
    this.#firstArrivalUs = Math.min(this.#firstArrivalUs, stamp.arrivalUs);
    if (before && stamp.position <= before.last.position) {
      this.#observeLate(clock, stamp);
      return;
    }
    const base = before ? this.#nextBase(clock, stamp) : this.#firstBase(stamp);
    const decodeUs = base.timeOf(stamp.dts);
    const { origin } = base;
    if (origin && origin.cause !== 'silence' && base.index > (before?.base.index ?? -1)) {
      const presentedUs = decodeUs + usBetween(stamp.pts, stamp.dts);
      base.lead(before?.base ?? origin.parent, (before ?? origin).endUs - presentedUs);
    }
    const { endUs } = clock.add(stamp, base, decodeUs);
    base.latest = { dts: stamp.dts, decodeUs };
    if (clock.kind !== 'pcr') base.startUs = Math.min(base.startUs, decodeUs);
    base.endUs = Math.max(base.endUs, endUs);
    base.minDelayUs = Math.min(base.minDelayUs, stamp.arrivalUs - decodeUs);
    this.#clocks.set(clock, base.endUs);
    this.#lastArrivalUs = Math.max(this.#lastArrivalUs, stamp.arrivalUs);
  }

  /** A stamp that is out of order matters only if it is the stream's first. */
  #observeLate({ kind, pieces: [piece] }: Clock, { position, dts }: Stamp): void {
    if (!piece || kind === 'pcr' || position >= piece.first.position) return;
    const stepUs = usBetween(dts, piece.first.dts);
    if (stepUs < -MAX_SPREAD_US) return;
    piece.startUs = Math.min(piece.startUs, piece.firstUs + stepUs);
    piece.base.startUs = Math.min(piece.base.startUs, piece.startUs);
  }

  #firstBase(stamp: Stamp): TimeBase {
    const recent = this.#bases.slice(-RECENT_BASES);
    const near = recent.findLast(({ latest }) => Math.abs(usBetween(stamp.dts, latest.dts)) <= MAX_SPREAD_US);
    const newest = recent.at(-1);
    if (newest) return near ?? this.#branch(newest, 'unrelated', stamp, usBetween(stamp.dts, newest.latest.dts), 0);
    this.#bases.push(new TimeBase(0, stamp.dts, 0));
    return this.#bases[0] as TimeBase;
  }

  #nextBase(clock: Clock, stamp: Stamp): TimeBase {
    const { base, last } = clock.pieces.at(-1) as Clock['pieces'][number];
    const [stepUs, waitedUs] = [usBetween(stamp.dts, last.dts), stamp.arrivalUs - last.arrivalUs];
    const { durationUs = 0 } = clock;
    const joined = this.#baseToJoin(clock, stepUs, waitedUs);
    if (joined) return joined;
    // A stream may rest while the others go on.
    const passedUs = Math.max(waitedUs, clock.durationUs ?? MAX_SPREAD_US, base.endUs - (this.#clocks.get(clock) ?? 0));
    const isStep =
      stepUs < -MAX_BACK_US[clock.kind] ||
      (stamp.isFlagged && Math.abs(stepUs - durationUs) > FLAGGED_SLACK_US) ||
      (this.#choice !== 'timestamps' && stepUs > passedUs + SLACK_US);
    const quietUs = stamp.arrivalUs - this.#lastArrivalUs - (isStep ? 0 : stepUs);
    const silenceUs = this.#choice !== 'timestamps' && quietUs > SLACK_US ? quietUs : 0;
    if (isStep) return this.#branch(base, 'step', stamp, stepUs - durationUs, silenceUs);
    return silenceUs > 0 ? this.#branch(base, 'silence', stamp, 0, silenceUs) : base;
  }

  /**
   * Each stream meets a discontinuity in its own time, and follows the first that met it if that explains its step at
   * least as well. After one stray timestamp it goes back to the base that it had.
   */
  #baseToJoin({ pieces, durationUs = 0 }: Clock, stepUs: number, waitedUs: number): TimeBase | undefined {
    const { base, first, last } = pieces.at(-1) as Clock['pieces'][number];
    const candidates = this.#bases.slice(Math.max(base.index + 1, this.#bases.length - RECENT_BASES));
    if (first === last && base.origin?.cause === 'step' && pieces.at(-2)?.base === base.origin.parent)
      candidates.unshift(base.origin.parent);
    const errorOf = ({ jumpUs }: TimeBase): number => {
      const restUs = stepUs - (jumpUs - base.jumpUs);
      return Math.min(Math.abs(restUs - durationUs), waitedUs > SLACK_US ? Math.abs(restUs - waitedUs) : Infinity);
    };
    const best = candidates.reduce((soFar, each) => (errorOf(each) <= errorOf(soFar) ? each : soFar), base);
    return best !== base && errorOf(best) <= MAX_SPREAD_US ? best : undefined;
  }

  #branch(parent: TimeBase, cause: Origin['cause'], { dts }: Stamp, jumpUs: number, silenceUs: number): TimeBase {
    if (this.#bases.length >= MAX_BASES) return parent;
    let delayUs = Infinity;
    for (const { pieces } of this.#clocks.keys()) {
      const piece = pieces.at(-1);
      if (piece?.base === parent) delayUs = Math.min(delayUs, piece.last.arrivalUs - piece.lastUs);
    }
    const origin = { cause, parent, endUs: parent.endUs, delayUs, silenceUs };
    const base = new TimeBase(this.#bases.length, dts, parent.timeOf(dts), origin);
    base.jumpUs = parent.jumpUs + jumpUs;
    if (cause === 'silence') base.lead(parent, 0);
    this.#bases.push(base);
    return base;
  }

  #place(pausesUs: ReadonlyMap<TimeBase, number>): void {
    for (const base of this.#bases) {
      base.offsetUs = base.origin ? -Infinity : this.#firstArrivalUs - (base.startUs < Infinity ? base.startUs : 0);
      for (const [{ offsetUs }, leadUs] of base.leads) base.offsetUs = Math.max(base.offsetUs, offsetUs + leadUs);
      base.offsetUs += pausesUs.get(base) ?? 0;
    }
  }

  #noteAdjustments({ origin, startUs, offsetUs }: TimeBase, pauseUs = 0): void {
    if (!origin || startUs === Infinity || this.adjustments.length >= LIMITS.corrections) return;
    const timeUs = startUs + offsetUs;
    if (origin.cause === 'step')
      this.adjustments.push({ kind: 'step', timeUs, sizeUs: origin.parent.offsetUs + pauseUs - offsetUs });
    if (pauseUs > 0) this.adjustments.push({ kind: 'pause', timeUs, sizeUs: pauseUs });
  }
}

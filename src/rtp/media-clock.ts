/**
 * Maps a source's RTP timestamps to the receiver's time.
 *
 * The map is a series of straight lines through the packets that were delayed least, so jitter does not show in
 * it. A line ends where timestamps and arrival part ways: at a jump, a stall, or a drift that adds up. Packets are
 * observed as they arrive and looked up later, so a line is fitted with as much hindsight as the caller can afford:
 * the buffer in structure mode, the whole file in `finalize`.
 */
import { firstIndex } from '../collections.js';
import { ticksBetween, timestampDelta } from './packet.js';

/** A change of delay this large from one packet to the next starts a new line. */
const JUMP_US = 1e6;
/** One timestamp for this long means that the clock has stopped. */
const STALL_US = 500_000;
/** The least delayed packet of each window is a point that the line should pass through. */
const WINDOW_US = 2e6;
/** How far from the line such a point may lie for good, and how far for a while. */
const TOLERANCE_US = 100_000;
const PASSING_TOLERANCE_US = 500_000;
/** Media that comes this much faster than real time is a burst or a file being poured, and keeps its own pace. */
const RUSH_FACTOR = 1.5;
/** A packet that no nearby line puts this close to its arrival is placed at its arrival. */
const STRAY_US = 10e6;
const RECENT_LINES = 4;
const MOST_LINES = 10_000;

interface Point {
  timestamp: number;
  timeUs: number;
}

interface Line extends Point {
  /** It holds for packets that arrived from this moment on. */
  fromUs: number;
  /** 0 while the timestamps say nothing, and time is arrival. */
  usPerTick: number;
  /** Added to every result, to keep an opening burst from reaching further back than allowed. */
  leadUs: number;
  rushing: boolean;
  /** A packet that it was drawn through, about which it may be tilted. */
  pivot: Point;
}

function timeOn(line: Line, timestamp: number, arrivalUs: number): number {
  if (line.usPerTick === 0) return arrivalUs;
  const expected = (arrivalUs - line.timeUs) / line.usPerTick;
  return line.timeUs + ticksBetween(timestamp, line.timestamp, expected) * line.usPerTick;
}

function delayOn(line: Line, { timestamp, timeUs }: Point): number {
  return timeUs - timeOn(line, timestamp, timeUs);
}

export class MediaClock {
  readonly #lines: Line[] = [];
  readonly #reachBackUs: number;
  readonly #patience: number;
  #usPerTick: number;
  #line: Line | undefined;
  /** In its first window a line still moves to whichever packet is delayed least. */
  #settling = false;
  #windowEndUs = 0;
  readonly #best = { timestamp: 0, timeUs: 0, delayUs: Infinity };
  #previousBest: Point = { timestamp: 0, timeUs: 0 };
  #lastDelayUs = 0;
  /** The most media in one packet of this window. A sender that gathers frames delays the first by that much. */
  #packetUs = 0;
  /** The windows in a row whose point was off the line. */
  #misses = 0;
  /** The latest timestamp, and when it first arrived. */
  readonly #latest: Point = { timestamp: -1, timeUs: 0 };

  /**
   * `reachBackUs` is how long before its arrival the first packet of a line may be placed. A moderate change of delay
   * is taken for a queue on the path, and not followed, until it has lasted `patienceUs`.
   */
  constructor(rateHz: number, reachBackUs: number, patienceUs = 0) {
    this.#patience = patienceUs / WINDOW_US;
    this.#usPerTick = 1e6 / rateHz;
    this.#reachBackUs = reachBackUs;
  }

  /** Takes packets in the order of arrival. Leave out those that were overtaken: they say nothing of the clock. */
  observe(timestamp: number, arrivalUs: number): void {
    const line = this.#line;
    const latest = this.#latest;
    if (timestamp === latest.timestamp) {
      if (line?.usPerTick && arrivalUs - latest.timeUs > STALL_US)
        this.#push({ ...line, fromUs: latest.timeUs + 1, usPerTick: 0 });
      return;
    }
    const packetUs = timestampDelta(timestamp, latest.timestamp) * this.#usPerTick;
    latest.timestamp = timestamp;
    latest.timeUs = arrivalUs;
    if (this.#lines.length >= MOST_LINES) return;
    const delayUs = line ? delayOn(line, latest) : 0;
    const stepUs = delayUs - this.#lastDelayUs;
    // In a rush, a pause in the media takes no time to arrive.
    if (!line?.usPerTick || stepUs > JUMP_US || stepUs < (line.rushing ? -STRAY_US : -JUMP_US)) {
      this.#startLine(latest);
      return;
    }
    this.#lastDelayUs = delayUs;
    if (packetUs > this.#packetUs && packetUs < JUMP_US) this.#packetUs = packetUs;
    if (this.#settling && delayUs < 0) this.#settle(line, latest);
    else if (delayUs <= this.#best.delayUs) this.#setBest(latest, delayUs);
    if (arrivalUs >= this.#windowEndUs) this.#endWindow(line, arrivalUs);
  }

  /** Corrects the rate for skew from the latest packet on. */
  setRate(rateHz: number): void {
    const line = this.#line;
    const usPerTick = 1e6 / rateHz;
    // A line that arrival has bent already holds the skew.
    if (line?.usPerTick === this.#usPerTick && Math.abs(usPerTick / this.#usPerTick - 1) > 1e-6) {
      this.#bend(line, this.#latest, usPerTick);
    }
    this.#usPerTick = usPerTick;
  }

  timeOf(timestamp: number, arrivalUs: number): number {
    const lines = this.#lines;
    const isOnLast = arrivalUs >= (this.#line?.fromUs ?? 0);
    const index = isOnLast ? lines.length - 1 : Math.max(0, firstIndex(lines, (line) => line.fromUs > arrivalUs) - 1);
    const line = lines[index];
    if (!line) return arrivalUs;
    const timeUs = timeOn(line, timestamp, arrivalUs);
    if (line.rushing || Math.abs(timeUs - arrivalUs) <= JUMP_US) return timeUs + line.leadUs;

    // Around a jump, a packet may belong to a line that ended just before it arrived.
    const nearest = lines
      .slice(Math.max(0, index - RECENT_LINES), index)
      .filter(({ usPerTick }) => usPerTick > 0)
      .map((earlier) => timeOn(earlier, timestamp, arrivalUs) + earlier.leadUs)
      .find((candidateUs) => Math.abs(candidateUs - arrivalUs) <= JUMP_US && arrivalUs - line.fromUs <= JUMP_US);
    return nearest ?? (Math.abs(timeUs - arrivalUs) <= STRAY_US ? timeUs + line.leadUs : arrivalUs);
  }

  /** Frees the lines that no packet which arrived from `arrivalUs` on will need. */
  forgetBefore(arrivalUs: number): void {
    if (this.#lines.length <= 2 * RECENT_LINES) return;
    this.#lines.splice(0, firstIndex(this.#lines, (line) => line.fromUs > arrivalUs) - 1 - RECENT_LINES);
  }

  #push(line: Line): Line {
    if (this.#lines.length + 1 >= MOST_LINES) line.usPerTick = 0;
    this.#lines.push(line);
    this.#line = line;
    return line;
  }

  #startLine(point: Point): void {
    const line = this.#push({
      ...point,
      fromUs: point.timeUs,
      usPerTick: this.#usPerTick,
      leadUs: 0,
      rushing: false,
      pivot: point,
    });
    this.#settling = true;
    this.#windowEndUs = point.timeUs + WINDOW_US;
    this.#settle(line, point);
  }

  /** Moves a new line onto `point`, or back onto a recent line if the interruption was a stray packet or an outage. */
  #settle(line: Line, point: Point): void {
    const lines = this.#lines;
    for (let i = lines.length - 2; i >= Math.max(0, lines.length - 1 - RECENT_LINES); i--) {
      const earlier = lines[i] as Line;
      if (earlier.usPerTick > 0 && Math.abs(delayOn(earlier, point)) <= TOLERANCE_US) {
        Object.assign(line, { ...earlier, fromUs: line.fromUs });
        this.#settling = false;
        break;
      }
    }
    if (this.#settling) {
      line.timeUs += delayOn(line, point);
      line.pivot = { ...point };
      line.leadUs = Math.max(0, line.fromUs - this.#reachBackUs - line.timeUs);
      line.rushing = line.fromUs - line.timeUs > JUMP_US;
    }
    this.#lastDelayUs = delayOn(line, point);
    this.#setBest(point, this.#lastDelayUs);
  }

  #setBest({ timestamp, timeUs }: Point, delayUs: number): void {
    this.#best.timestamp = timestamp;
    this.#best.timeUs = timeUs;
    this.#best.delayUs = delayUs;
  }

  #endWindow(line: Line, arrivalUs: number): void {
    const best = { ...this.#best };
    const offUs = this.#settling ? 0 : Math.abs(best.delayUs) - this.#packetUs;
    this.#misses = offUs > TOLERANCE_US ? this.#misses + 1 : 0;
    if (this.#misses > this.#patience || offUs > PASSING_TOLERANCE_US) this.#refit(line, best);
    this.#packetUs = 0;
    this.#settling = false;
    this.#previousBest = best;
    this.#best.delayUs = Infinity;
    this.#windowEndUs = arrivalUs + WINDOW_US;
    this.#lastDelayUs = delayOn(this.#line ?? line, this.#latest);
  }

  /** Tilts the whole line if that suits the previous window too, as with a steady drift; otherwise bends it there. */
  #refit(line: Line, point: Point): void {
    const previous = this.#previousBest;
    const onLineUs = (at: Point): number => timeOn(line, at.timestamp, at.timeUs);
    const slopeFrom = (startUs: number): number =>
      (line.usPerTick * (point.timeUs - startUs)) / (onLineUs(point) - startUs);
    const bent = slopeFrom(onLineUs(previous));
    if (!(bent > this.#usPerTick / RUSH_FACTOR && Number.isFinite(bent))) {
      line.rushing ||= delayOn(line, point) < 0;
      return;
    }
    const pivotUs = onLineUs(line.pivot);
    const tilted = { ...line, timestamp: line.pivot.timestamp, timeUs: pivotUs, usPerTick: slopeFrom(pivotUs) };
    if (!line.rushing && Math.abs(delayOn(tilted, previous)) <= TOLERANCE_US / 2) Object.assign(line, tilted);
    else this.#bend(line, previous, bent);
  }

  #bend(line: Line, at: Point, usPerTick: number): void {
    const timeUs = timeOn(line, at.timestamp, at.timeUs);
    this.#push({
      ...line,
      fromUs: Math.max(at.timeUs, line.fromUs),
      timestamp: at.timestamp,
      timeUs,
      usPerTick,
      pivot: { ...at },
    });
  }
}

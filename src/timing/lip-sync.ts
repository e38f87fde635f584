/** Lines up the sound and pictures that a participant sampled together, by its Sender Reports (RFC 3550, 6.4.1). */
import { groupBy, median } from '../collections.js';
import type { ReportHistory, TimedReport } from '../rtp/report-history.js';
import type { ClockAdjustment, MediaClock } from './media-clock.js';

/** Sources of one participant whose delays differ by more than this have reports that lie. */
const MAX_DIFFERENCE_US = 5e6;
/** Smaller changes are the noise of the reports, and would only make the timeline wobble. */
const MIN_CHANGE_US = 4000;
/** Reports that are further apart than this are not compared, since the sender's wall clock drifts. */
const MAX_REPORT_DISTANCE_US = 60e6;
/** Enough to outvote two wild reports. */
const WITNESSES = 5;
/** An encoder may lastingly fall behind by this much. */
const MAX_LATENCY_RISE_US = 1e6;

export interface Alignable {
  /** The CNAME, or whatever else says that two sources share a wall clock. */
  readonly participant: string;
  readonly reports: ReportHistory;
  readonly clock: MediaClock | undefined;
  /** To be added to the clock's times. */
  shiftUs: number;
}

/**
 * Sets each source's shift. Sources wait for their participant's slowest, so nothing moves earlier than it arrived.
 * With `nowUs` it goes by the latest reports. Without, it has the whole recording and goes by the first ones: each
 * clock keeps to arrival from there, and some senders' reports do not follow their own steps and pauses.
 */
export function align(sources: Iterable<Alignable>, nowUs?: number): void {
  const reporting = [...sources].filter(({ clock, reports }) => clock && reports.all.length > 0);
  for (const group of groupBy(reporting, ({ participant }) => participant).values()) {
    if (group.length < 2) continue;
    if (nowUs === undefined) for (const source of group) withdrawDelays(source, group);
    for (let rest = group.toSorted((a, b) => reportedUs(b) - reportedUs(a)); rest.length > 1; ) {
      const [reference, ...others] = rest as [Alignable, ...Alignable[]];
      const lagsUs = new Map([[reference, 0]]);
      for (const source of others) {
        const lagUs = lagBehind(reference, source, nowUs);
        if (lagUs !== undefined && Math.abs(lagUs) <= MAX_DIFFERENCE_US) lagsUs.set(source, lagUs);
      }
      if (lagsUs.size > 1) shift(lagsUs);
      rest = others.filter((source) => !lagsUs.has(source));
    }
  }
}

function reportedUs({ reports: { all } }: Alignable): number {
  return (all.at(-1)?.arrivalUs ?? 0) - (all[0]?.arrivalUs ?? 0);
}

function shift(lagsUs: ReadonlyMap<Alignable, number>): void {
  const slowestUs = Math.max(...lagsUs.values());
  for (const [source, lagUs] of lagsUs) {
    if (Math.abs(slowestUs - lagUs - source.shiftUs) >= MIN_CHANGE_US) source.shiftUs = slowestUs - lagUs;
  }
}

/** From the sender's wall clock to our timeline: the delay of the path, plus the offset between the two clocks. */
function lagOf({ clock }: Alignable, { arrivalUs, timestamp, wallClockUs }: TimedReport): number {
  return (clock?.timeNear(arrivalUs, timestamp) ?? Number.NaN) - wallClockUs;
}

function lagBehind(reference: Alignable, source: Alignable, nowUs: number | undefined): number | undefined {
  const witnesses = (of: Alignable, reports: readonly TimedReport[]): readonly TimedReport[] => {
    const steadyUntilUs = nowUs === undefined ? (of.clock?.adjustments[0]?.arrivalUs ?? Infinity) : Infinity;
    const steady = reports.filter(({ arrivalUs }) => arrivalUs < steadyUntilUs);
    return (steady.length > 0 ? steady : reports).slice(0, WITNESSES);
  };
  const near = ({ arrivalUs }: TimedReport): TimedReport[] =>
    reference.reports
      .around(arrivalUs)
      .filter((each) => Math.abs(each.arrivalUs - arrivalUs) <= MAX_REPORT_DISTANCE_US);
  const own =
    nowUs === undefined ? source.reports.all.filter((each) => near(each).length > 0) : source.reports.around(nowUs);
  const lagsUs = witnesses(source, own).map((report) => {
    const referenceUs = median(witnesses(reference, near(report)).map((each) => lagOf(reference, each)));
    return lagOf(source, report) - (referenceUs ?? Number.NaN);
  });
  return median(lagsUs.filter((lagUs) => !Number.isNaN(lagUs)));
}

/**
 * A lasting rise of one source's delay looks like a pause. If its reports show that its timestamps kept time, and the
 * participant's other media went on as before, then its path or its encoder has become slower, and it has no gap.
 */
function withdrawDelays(source: Alignable, group: readonly Alignable[]): void {
  for (const pause of source.clock?.adjustments.filter(({ kind }) => kind === 'pause') ?? []) {
    const own = changeAcross(source, pause);
    const matches = (sizeUs: number): boolean => Math.abs(sizeUs - pause.sizeUs) <= MIN_CHANGE_US + pause.sizeUs / 10;
    if (!own || !matches(own.lagUs) || (pause.sizeUs > MAX_LATENCY_RISE_US && !matches(own.delayUs))) continue;
    const wentOn = (other: Alignable): boolean =>
      other !== source && Math.abs(changeAcross(other, pause)?.lagUs ?? Infinity) < pause.sizeUs / 2;
    if (group.some(wentOn)) source.clock?.withdraw(pause);
  }
}

/** How the lag, and the delay of the reports themselves, differ between the reports on either side of a pause. */
function changeAcross(source: Alignable, pause: ClockAdjustment): { lagUs: number; delayUs: number } | undefined {
  const { all } = source.reports;
  const before = all.findLast(({ arrivalUs }) => arrivalUs < pause.arrivalUs - pause.sizeUs);
  const after = all.find(({ arrivalUs }) => arrivalUs > pause.arrivalUs + pause.sizeUs);
  if (!before || !after) return undefined;
  return {
    lagUs: lagOf(source, after) - lagOf(source, before),
    delayUs: after.arrivalUs - before.arrivalUs - (after.wallClockUs - before.wallClockUs),
  };
}

import { groupBy, median } from '../collections.js';
import type { MediaClock } from './media-clock.js';
import type { ReportHistory } from './report-history.js';

/** Sources of one participant whose delays differ by more than this have reports that lie. */
const MOST_DIFFERENCE_US = 5e6;
/** Smaller changes are the noise of the reports, and would only make the timeline wobble. */
const LEAST_CHANGE_US = 4000;

export interface Alignable {
  /** The CNAME, or whatever else says that two sources share a wall clock. */
  readonly participant: string;
  readonly reports: ReportHistory;
  readonly clock: MediaClock | undefined;
  /** To be added to the clock's times. */
  shiftUs: number;
}

/**
 * Sets each source's shift so that what a participant captured at one moment lies at one time (RFC 3550, 6.4.1).
 * Sources wait for their participant's slowest, so nothing moves earlier than it arrived.
 */
export function align(sources: Iterable<Alignable>, arrivalUs: number): void {
  for (const group of groupBy(sources, (source) => source.participant).values()) {
    if (group.length < 2) continue;
    const lags = group.map((source) => lagOf(source, arrivalUs));
    const known = lags.filter((lagUs) => lagUs !== undefined);
    const usualUs = median(known) ?? 0;
    const isCredible = (lagUs: number): boolean => Math.abs(lagUs - usualUs) <= MOST_DIFFERENCE_US;
    const slowestUs = Math.max(...known.filter(isCredible));
    for (const [i, source] of group.entries()) {
      const lagUs = lags[i];
      const shiftUs = lagUs !== undefined && isCredible(lagUs) ? slowestUs - lagUs : source.shiftUs;
      if (Math.abs(shiftUs - source.shiftUs) >= LEAST_CHANGE_US) source.shiftUs = shiftUs;
    }
  }
}

/** From the sender's wall clock to our timeline: the delay of the path, plus the offset between the two clocks. */
function lagOf({ clock, reports }: Alignable, arrivalUs: number): number | undefined {
  if (!clock) return undefined;
  const lags = reports
    .around(arrivalUs)
    .map((report) => clock.timeOf(report.timestamp, report.arrivalUs) - report.wallClockUs);
  return median(lags);
}

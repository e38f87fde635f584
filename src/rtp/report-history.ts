import { clamp, firstIndex, median, sum } from '../collections.js';
import { timestampDelta } from './packet.js';
import { NTP_ZERO_US } from './rtcp.js';

export interface TimedReport {
  wallClockUs: number;
  timestamp: number;
  arrivalUs: number;
}

const MAX_REPORTS = 256;
/** A report that is further behind the one before it shows that the sender's wall clock was set back. */
const MAX_LATENESS_US = 120e6;
/** How far the time between two reports may differ from the time between their arrivals. */
const ARRIVAL_TOLERANCE_US = 500_000;
/** How far one interval may stray from the usual rate before it is taken for a step of either clock. */
const STEP_TOLERANCE_US = 20_000;
/** Skew is accepted if it is measured over SKEW_SPAN_US, adds up to SKEW_DRIFT_US, and is at most MAX_SKEW. */
const SKEW_SPAN_US = 4e6;
const SKEW_DRIFT_US = 2000;
const MAX_SKEW = 0.2;

const COMMON_RATES_HZ = [
  1000, 8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 90_000, 96_000,
];

export interface ClockRate {
  /** What the payload format says, or the common rate nearest to what was measured. */
  nominalHz: number;
  /** The same, corrected for skew. */
  actualHz: number;
}

/** One source's Sender Reports, thinned evenly so that they span its whole life in bounded memory. */
export class ReportHistory {
  #reports: TimedReport[] = [];
  #spacingUs = 250_000;
  #stuckUs: number = NTP_ZERO_US;

  /** In the order of arrival. */
  get all(): readonly TimedReport[] {
    return this.#reports;
  }

  /** A sender with no wall clock may put 0 in its reports (RFC 3550, 6.4.1), or another value that never changes. */
  add(report: TimedReport): void {
    const [before, last] = [this.#reports.at(-2), this.#reports.at(-1)];
    if (report.wallClockUs === this.#stuckUs || (last && report.arrivalUs < last.arrivalUs)) return;
    if (report.wallClockUs === last?.wallClockUs && report.timestamp !== last.timestamp) {
      this.#stuckUs = report.wallClockUs;
      this.#reports.pop();
      return;
    }
    // Ignore a duplicated or reordered report, since its arrival time is misleading.
    if (last && report.wallClockUs <= last.wallClockUs && report.wallClockUs > last.wallClockUs - MAX_LATENESS_US)
      return;
    if (before && last && last.arrivalUs - before.arrivalUs < this.#spacingUs) this.#reports.pop();
    this.#reports.push(report);
    if (this.#reports.length > MAX_REPORTS) {
      this.#reports = this.#reports.filter((_, i) => i % 2 === 0);
      this.#spacingUs = Math.max(
        2 * this.#spacingUs,
        (report.arrivalUs - (this.#reports[0]?.arrivalUs ?? 0)) / MAX_REPORTS,
      );
    }
  }

  /** Up to five reports around a moment, so that a majority remains if two are outliers. */
  around(arrivalUs: number): TimedReport[] {
    const next = firstIndex(this.#reports, (report) => report.arrivalUs > arrivalUs);
    const start = Math.max(0, Math.min(next - 3, this.#reports.length - 5));
    return this.#reports.slice(start, start + 5);
  }

  /** Whether the time between the reports' arrivals is also `stretch` times that on the sender's wall clock. */
  confirmsStretch(stretch: number): boolean {
    const [first, last] = [this.#reports[0], this.#reports.at(-1)];
    if (!first || !last) return false;
    return Math.abs((last.arrivalUs - first.arrivalUs) / (last.wallClockUs - first.wallClockUs) / stretch - 1) < 0.1;
  }

  /** Learns the rate if `declaredHz` is unknown, and detects skew (recording draft, 3.2). */
  clockRate(declaredHz: number | undefined): ClockRate | undefined {
    const { ticks, spanUs } = this.#steadySpan(declaredHz);
    const measuredHz = (ticks * 1e6) / spanUs;
    const nominalHz = declaredHz ?? (spanUs >= 400_000 ? nominalRate(measuredHz) : undefined);
    if (nominalHz === undefined) return undefined;
    const skew = Math.abs(measuredHz / nominalHz - 1);
    const isSkewed = spanUs >= SKEW_SPAN_US && skew * spanUs >= SKEW_DRIFT_US && skew <= MAX_SKEW;
    return { nominalHz, actualHz: isSkewed ? measuredHz : nominalHz };
  }

  /** The sum of the intervals between reports in which neither of the sender's clocks stepped. */
  #steadySpan(declaredHz: number | undefined): { ticks: number; spanUs: number } {
    const intervals = this.#reports.slice(1).flatMap((report, i) => {
      const previous = this.#reports[i] as TimedReport;
      const spanUs = report.wallClockUs - previous.wallClockUs;
      const ticks = timestampDelta(report.timestamp, previous.timestamp);
      const arrivalErrorUs = Math.abs(report.arrivalUs - previous.arrivalUs - spanUs);
      return spanUs > 0 && ticks > 0 && arrivalErrorUs <= ARRIVAL_TOLERANCE_US ? [{ ticks, spanUs }] : [];
    });
    const rates = intervals.map(({ ticks, spanUs }) => ticks / spanUs);
    // With fewer than three intervals, one outlier could become the median. Use the declared rate unless two agree.
    if (declaredHz && rates.length < 3) rates.splice(0, rates.length, ...(agree(rates) ? rates : [declaredHz / 1e6]));
    const usual = median(rates) ?? 1;
    const steady = intervals.filter(({ ticks, spanUs }) => Math.abs(ticks / usual - spanUs) <= STEP_TOLERANCE_US);
    return { ticks: sum(steady, ({ ticks }) => ticks), spanUs: sum(steady, ({ spanUs }) => spanUs) };
  }
}

function agree([first, second]: readonly number[]): boolean {
  return first !== undefined && second !== undefined && Math.abs(first / second - 1) < 0.002;
}

export function nearestCommonRate(measuredHz: number): number {
  const errorOf = (rateHz: number): number => Math.abs(measuredHz / rateHz - 1);
  return COMMON_RATES_HZ.reduce((best, rateHz) => (errorOf(rateHz) < errorOf(best) ? rateHz : best));
}

function nominalRate(measuredHz: number): number {
  const nearest = nearestCommonRate(measuredHz);
  return Math.abs(measuredHz / nearest - 1) < 0.03 ? nearest : clamp(Math.round(measuredHz), 1, 2 ** 32 - 1);
}

import { COUNTERS, type Counter, type Counts } from '../../src/asf-mapping/format.js';
import { counted } from '../../src/text.js';
import type { Log } from '../log.js';

/**
 * The counters that mean media is being lost. The others count unrelated traffic, and appear only in the final summary.
 */
const LOSSES: readonly Counter[] = ['malformed', 'unauthentic', 'overLimit', 'droppedByDisk', 'droppedByKernel'];

const REPEAT_INTERVAL_US = 10e6;

export function describeCounts(counts: Counts): string[] {
  return Object.entries(counts).map(([name, count]) => `${counted(count, 'datagram')}: ${COUNTERS[name as Counter]}`);
}

/** Logs a warning when a drop counter first rises, and then its total at most every 10 s. */
export class DropLogger {
  readonly #log: Log;
  readonly #adviceOn: (counter: Counter) => string | undefined;
  readonly #reported = new Map<Counter, { count: number; atUs: number }>();

  constructor(log: Log, adviceOn: (counter: Counter) => string | undefined) {
    this.#log = log;
    this.#adviceOn = adviceOn;
  }

  /** Pass `Infinity` to report whatever is outstanding. */
  check(counts: Counts, nowUs: number): void {
    for (const name of LOSSES) {
      const count = counts[name] ?? 0;
      const last = this.#reported.get(name) ?? { count: 0, atUs: -Infinity };
      if (count === last.count || nowUs - last.atUs < REPEAT_INTERVAL_US) continue;
      this.#reported.set(name, { count, atUs: nowUs });
      this.#log.warn([...describeCounts({ [name]: count }), this.#adviceOn(name)].filter(Boolean).join('; '));
    }
  }
}

import { COUNTERS, type Counter, type Counts } from '../../src/asf-mapping/format.js';
import { counted } from '../../src/text.js';
import type { Log } from '../log.js';

/** These mean that media is being lost. The others are other traffic, and wait for the summary. */
const LOSSES: readonly Counter[] = ['malformed', 'unauthentic', 'overLimit', 'droppedByDisk', 'droppedByKernel'];

const REPEAT_INTERVAL_US = 10e6;

export function describeCounts(counts: Counts): string[] {
  return Object.entries(counts).map(([name, count]) => `${counted(count, 'datagram')}: ${COUNTERS[name as Counter]}`);
}

/** Turns counts that grow into warnings: at once the first time, then as a total now and then. */
export class DropLogger {
  readonly #log: Log;
  readonly #advice: Partial<Record<Counter, string>>;
  readonly #reported = new Map<Counter, { count: number; atUs: number }>();

  constructor(log: Log, advice: Partial<Record<Counter, string>>) {
    this.#log = log;
    this.#advice = advice;
  }

  /** Pass `Infinity` to report whatever is outstanding. */
  check(counts: Counts, nowUs: number): void {
    for (const name of LOSSES) {
      const count = counts[name] ?? 0;
      const last = this.#reported.get(name) ?? { count: 0, atUs: -Infinity };
      if (count === last.count || nowUs - last.atUs < REPEAT_INTERVAL_US) continue;
      this.#reported.set(name, { count, atUs: nowUs });
      this.#log.warn([...describeCounts({ [name]: count }), this.#advice[name]].filter(Boolean).join('; '));
    }
  }
}

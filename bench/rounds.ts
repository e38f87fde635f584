/** A virtual machine's speed swings from minute to minute, so contenders take turns, and medians are compared. */
import { median } from '../src/collections.js';
import type { Contender } from './contenders.js';
import type { Load } from './load.js';
import { type Form, range, show } from './scenario.js';
import { TRIAL_HEADINGS, type Trial, trial } from './trial.js';

const ROUNDS = 3;
const SECONDS: Record<Form, number> = { long: 10, short: 5 };

/** One stream of one kind of packet. */
export type Case = Pick<Load, 'media' | 'hasExtension' | 'isSrtp' | 'packetsPerSecond'> & { name: string };

type Figure = 'cpuUs' | 'lossPercent' | 'memoryMb' | 'size';

/** Each round runs every case with every contender. Prints a table of ranges for each case, and returns the medians. */
export async function takeTurns(
  cases: readonly Case[],
  contenders: readonly Contender[],
  path: (name: string) => string,
  form: Form,
): Promise<(of: Case, contender: Contender, figure: Figure) => number> {
  const runs: { of: Case; contender: Contender; result: Trial }[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    for (const of of cases) {
      const load = { ...of, streams: 1, seconds: SECONDS[form] };
      for (const contender of contenders) runs.push({ of, contender, result: await trial(contender, load, path) });
    }
  }
  const trials = (of: Case, contender: Contender): Trial[] =>
    runs.filter((run) => run.of === of && run.contender === contender).map(({ result }) => result);
  for (const of of cases) {
    console.log(`${of.name}, at ${of.packetsPerSecond.toLocaleString('en-US')} packets/s\n`);
    show(
      [...TRIAL_HEADINGS, '>Median µs/packet'],
      contenders.map((contender) => rowOf(contender, trials(of, contender))),
    );
  }
  return (of, contender, figure) => medianOf(trials(of, contender), figure);
}

function medianOf(trials: readonly Trial[], figure: Figure): number {
  return median(trials.map((each) => each[figure])) ?? Number.NaN;
}

/** The rate counts as kept only if it always was. */
function rowOf({ name }: Contender, trials: readonly Trial[]): (string | number)[] {
  const of = (figure: Figure): string => range(trials.map((each) => each[figure]));
  const keptRate = trials.every((each) => each.keptRate);
  return [name, of('cpuUs'), of('lossPercent'), `${keptRate}`, of('memoryMb'), of('size'), medianOf(trials, 'cpuUs')];
}

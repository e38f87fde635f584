import { setTimeout } from 'node:timers/promises';
import { clamp, largest, median } from '../../../src/collections.js';
import { countStored, startDaemon } from '../../daemon.js';
import { cpuSeconds, measured } from '../../measure.js';
import { type Scenario, show, target } from '../../scenario.js';
import { PhoneSystem } from './phone-system.js';

const AT_ONCE = 1000;
const CALLS_PER_SECOND = 50;
/** The first calls start over this time, and the last end over it. */
const RAMP_SECONDS = 4;
const STEADY_SECONDS = { long: 120, short: 10 } as const;
/** A daemon that has not answered by then never will. */
const GRACE_SECONDS = 30;

/** 1,000 SIPREC calls of two G.711 streams. Each second 50 more start, and the 50 oldest end. */
export const siprec: Scenario = async (path, form) => {
  const daemon = await startDaemon(path, 0, {}, { siprec: { listen: '127.0.0.1:0' } });
  const [run, startUp] = [measured(daemon), cpuSeconds(daemon)];
  const phones = new PhoneSystem(Number((await daemon.says(/sip:\/\/[\d.]+:(\d+)/))[1]));
  const { counts, answerMs } = phones;
  const steady = STEADY_SECONDS[form];
  const total = AT_ONCE + CALLS_PER_SECOND * steady;
  const startMs = performance.now();
  for (
    let seconds = 0;
    counts.ended < total && seconds < 2 * RAMP_SECONDS + steady + GRACE_SECONDS;
    await setTimeout(4)
  ) {
    seconds = (performance.now() - startMs) / 1000;
    const ramp = (from: number): number => AT_ONCE * clamp((seconds - from) / RAMP_SECONDS, 0, 1);
    const replaced = CALLS_PER_SECOND * clamp(seconds - RAMP_SECONDS, 0, steady);
    phones.sendMedia();
    while (counts.started < ramp(0) + replaced) phones.start();
    while (counts.ended < Math.floor(replaced + ramp(RAMP_SECONDS + steady)) && phones.endOldest());
  }
  const cores = ((cpuSeconds(daemon) - startUp) * 1000) / (performance.now() - startMs);
  target('calls at once', counts.mostAtOnce, '>=', AT_ONCE);
  target('calls refused or not answered', counts.started - answerMs.length, '<=', 0);
  await daemon.stop('SIGTERM');
  phones.close();
  const [{ peakMb }, stored] = [await run, await countStored(path('out'))];
  show(
    ['Calls', 'At once', 'Packets', 'Answer ms, median', 'Slowest', 'Cores', 'Peak MB'],
    [
      [
        counts.started,
        counts.mostAtOnce,
        counts.packets,
        median(answerMs) ?? 0,
        largest(answerMs, (ms) => ms),
        cores,
        peakMb,
      ],
    ],
  );
  target('calls with no file', counts.started - stored.files + stored.unreadable, '<=', 0);
  target('packets lost', counts.packets - stored.packets, '<=', 0);
};

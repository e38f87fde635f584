import { setTimeout } from 'node:timers/promises';
import { median } from '../../src/collections.js';
import { FIRST_PORT, startDaemon } from '../daemon.js';
import { sendLoad } from '../load.js';
import { memoryMb, openFiles } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';

const [MINUTES, CALLS, SAMPLES_A_MINUTE] = [20, 50, 12];

/** Each call's source is replaced every five seconds, files are cut every ten, and retention deletes them after a minute. */
export const soak: Scenario = async (path) => {
  const daemon = await startDaemon(path, CALLS, { segment: '10s' }, { retention: { maxAge: '1m' } });
  const sending = sendLoad({
    media: 'pcmu',
    port: FIRST_PORT,
    streams: CALLS,
    packetsPerSecond: 50 * CALLS,
    seconds: 60 * MINUTES,
    packetsPerSource: 250,
  });
  const samples: [number, number][] = [];
  while (samples.length < MINUTES * SAMPLES_A_MINUTE) {
    await setTimeout(60_000 / SAMPLES_A_MINUTE);
    samples.push([memoryMb(daemon, 'VmRSS'), openFiles(daemon)]);
  }
  await sending;
  await daemon.stop('SIGTERM');
  const quarter = (number: number, column: 0 | 1): number =>
    median(
      samples.slice(((number - 1) * samples.length) / 4, (number * samples.length) / 4).map((sample) => sample[column]),
    ) ?? 0;
  show(
    ['>Quarter', '>Median MB', '>Median open files'],
    [1, 2, 3, 4].map((number) => [number, quarter(number, 0), quarter(number, 1)]),
  );
  target('memory, last quarter against the second', quarter(4, 0) / quarter(2, 0), '<=', 1.05);
  target('open files, last quarter against the second', quarter(4, 1) / quarter(2, 1), '<=', 1.05);
  target('errors logged', daemon.stderr.split('"level":"error"').length - 1, '<=', 0);
};

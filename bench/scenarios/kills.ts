import { randomInt } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { countStored, FIRST_PORT, startDaemon } from '../daemon.js';
import { startLoad } from '../load.js';
import { type Scenario, show, target } from '../scenario.js';

const [KILLS, CALLS] = [100, 10];

/**
 * Files are cut every second and each daemon finalizes what the previous one left, so the kills hit every stage of
 * writing a file.
 */
export const kills: Scenario = async (path) => {
  const load = startLoad({
    media: 'pcmu',
    port: FIRST_PORT,
    streams: CALLS,
    packetsPerSecond: 500 * CALLS,
    seconds: 900,
  });
  for (let kill = 0; kill < KILLS; kill++) {
    const daemon = await startDaemon(path, CALLS, { segment: '1s' });
    await setTimeout(randomInt(1500));
    await daemon.stop('SIGKILL');
  }
  await load.stop('SIGKILL');
  await (await startDaemon(path, CALLS, {})).stop('SIGTERM');
  const { files, unreadable, packets, lost } = await countStored(path('out'));
  show(['>Kills', '>Files', '>Packets', '>Holes inside files'], [[KILLS, files, packets, lost]]);
  target('files that are unreadable or unfinished', unreadable, '<=', 0);
};

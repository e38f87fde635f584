import { countStored, FIRST_PORT, startDaemon } from './daemon.js';
import { sendLoad } from './load.js';
import { cpuSeconds, exitedCpuSeconds, measured } from './measure.js';
import { type Scenario, show, target } from './scenario.js';

/** G.711 calls in one daemon, for a minute with a cut every 25 seconds. */
export function calls(count: number, mostMb: number, defaults: object = {}): Scenario {
  return async (path) => {
    const daemon = await startDaemon(path, count, { segment: '25s', ...defaults });
    const [run, startUp] = [measured(daemon), cpuSeconds(daemon)];
    const sent = await sendLoad({
      media: 'pcmu',
      port: FIRST_PORT,
      streams: count,
      packetsPerSecond: 50 * count,
      seconds: 60,
    });
    const before = exitedCpuSeconds();
    await daemon.stop('SIGTERM');
    const cpu = exitedCpuSeconds() - before - startUp;
    const [{ peakMb }, stored] = [await run, await countStored(path('out'))];
    show(
      ['>Calls', '>Sent', 'Kept its rate', '>Files', '>In the files', '>CPU µs/packet', '>Peak MB'],
      [[count, sent.packets, `${sent.keptRate}`, stored.files, stored.packets, (cpu * 1e6) / sent.packets, peakMb]],
    );
    target('packets lost or doubled', Math.abs(sent.packets - stored.packets), '<=', 0);
    target('peak MB', peakMb, '<=', mostMb);
  };
}

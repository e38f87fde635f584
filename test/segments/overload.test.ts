import { expect, onTestFinished, test, vi } from 'vitest';
import { until } from '../support/cli.js';
import { directory, startPipeline } from './rig.js';

test.each(['the load falls', 'five minutes have passed', 'the daemon stops'])(
  'under overload a file waits until %s',
  async (end) => {
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => vi.useRealTimers());
    const [place, load] = [directory(), { isHigh: true, looks: 0 }];
    const { pipeline } = await startPipeline(place, {}, { isOverloaded: () => ++load.looks > 0 && load.isHigh });
    pipeline.add(place.writePart('a/1.asf'), 'a');
    await until(() => load.looks >= 1);
    vi.advanceTimersByTime(299_000);
    await until(() => load.looks >= 2);
    expect(pipeline.status).toMatchObject({ finalizeQueueFiles: 1, finalizedFiles: 0 });
    if (end === 'the load falls') load.isHigh = false;
    else if (end === 'the daemon stops') await pipeline.close();
    else vi.advanceTimersByTime(1000);
    await until(() => pipeline.status.finalizedFiles === 1);
  },
);

import { compileFloor, GSTREAMER, ours } from '../contenders.js';
import { type Case, takeTurns } from '../rounds.js';
import { type Scenario, target } from '../scenario.js';

export const SMALL: Case = { name: '160 bytes', media: 'pcmu', packetsPerSecond: 100_000 };
export const EXTENDED: Case = { ...SMALL, name: '160 bytes with an extension', hasExtension: true };
export const LARGE: Case = { name: '1,200 bytes', media: 'h264', packetsPerSecond: 50_000 };

/** Each format, with the most CPU that it may take as a multiple of the floor's. */
const OURS = new Map([
  [ours({ format: 'draft' }), 1.8],
  [ours({ format: 'playable' }), 2.5],
]);

/** One stream with the default flags, against the C floor and GStreamer. */
export function packets(...cases: Case[]): Scenario {
  return async (path, form) => {
    const floor = await compileFloor(path('floor'));
    const median = await takeTurns(cases, [floor, GSTREAMER, ...OURS.keys()], path, form);
    for (const [contender, maxRatio] of OURS) {
      const cpuUs = (of: Case): number => median(of, contender, 'cpuUs');
      for (const of of cases) {
        const name = `${contender.name}, ${of.name}`;
        target(`${name}, CPU against the floor`, cpuUs(of) / median(of, floor, 'cpuUs'), '<=', maxRatio);
        target(`${name}, loss %`, median(of, contender, 'lossPercent'), '<=', 0);
      }
      if (cases.includes(SMALL) && cases.includes(EXTENDED))
        target(`${contender.name}, CPU with an extension against without`, cpuUs(EXTENDED) / cpuUs(SMALL), '<=', 1.15);
    }
  };
}

import { expect, test } from 'vitest';
import { inspectFile } from '../../src/inspect/file.js';
import { MemoryStore } from '../../src/io/store.js';
import { nextPeriod, readTimings } from '../../src/sdp/timing.js';

const HOUR = 3600;
const BASE = 4_000_000_000;
const unixMs = (hours) => (BASE + hours * HOUR - 2_208_988_800) * 1000;

function hoursOf(lines, nowHours) {
  const period = nextPeriod(readTimings(lines), unixMs(nowHours));
  return period && [period.startMs, period.endMs].map((ms) => (ms - unixMs(0)) / HOUR / 1000);
}

const TWO = [`t=${BASE} ${BASE + HOUR}`, `t=${BASE + 5 * HOUR} 0`];
const WEEKLY = [`t=${BASE} ${BASE + 337 * HOUR}`, 'r=7d 2h 0 25h'];

test.each([
  [['t=0 0'], 0, [-Infinity, Infinity]],
  [['t=soon'], 0, [-Infinity, Infinity]],
  [TWO, -9, [0, 1]],
  [TWO, 1, [5, Infinity]],
  [WEEKLY, -500, [0, 2]],
  [WEEKLY, 3, [25, 27]],
  [WEEKLY, 169, [168, 170]],
  [WEEKLY, 200, [336, 337]],
  [WEEKLY, 337, undefined],
  [[...WEEKLY, `z=${BASE + 100 * HOUR} -1h`], 100, [167, 169]],
])('%j at hour %d is active for %j', (lines, now, expected) => {
  expect(hoursOf(lines, now)).toEqual(expected);
});

test('inspect says what would be joined, and what is skipped and why', async () => {
  const text = [
    'v=0',
    's=Layers',
    'c=IN IP4 224.2.1.1/127/2',
    ...WEEKLY,
    'm=video 49170/2 RTP/AVP 25 26',
    'm=application 3238 UDP/BFCP *',
  ].join('\n');
  expect(await inspectFile(new MemoryStore(Buffer.from(`\ufeff${text}`, 'utf16le')))).toMatchObject({
    kind: 'sdp',
    times: [{ start: new Date(unixMs(0)).toISOString(), repeats: [{ durationMs: 7_200_000 }] }],
    sessions: [
      {
        rtp: '224.2.1.1:49170',
        rtcp: '224.2.1.1:49171',
        multicast: true,
        formats: [{ whyNotPlayed: 'CELB is not translated' }, { format: 'JPEG/90000', whyNotPlayed: null }],
      },
      { rtp: '224.2.1.2:49172' },
    ],
    skipped: [{ line: 'm=application 3238 UDP/BFCP *', reason: 'is not RTP' }],
  });
});

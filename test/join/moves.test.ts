import { expect, test } from 'vitest';
import { firstOf, movedAt } from '../calls/moves.js';
import { callsIn } from '../calls/traffic.js';
import { annexB, pictures, played } from '../support/media.js';
import { joined } from './rig.js';

test.each([
  ['before the move', 1300, 25],
  ['after the move', 1800, 25],
  ['after the next keyframe', 2300, 50],
])('a cut of video that moves to another port starts at the keyframe, %s', async (_, startMs, first) => {
  const { file } = (await callsIn(movedAt(firstOf(37)))).calls[0];
  const { streams } = await played(await joined([file], { startMs, format: 'playable' }));
  const { frames } = streams.find(({ media }) => media === 'video');
  expect(frames.length).toBe(75 - first);
  expect(frames[0].data).toEqual(annexB(pictures(75)[first]));
});

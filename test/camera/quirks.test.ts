import { expect, test } from 'vitest';
import { range } from '../support/packets.js';
import { quirkyCamera } from './mock.js';
import { QUIRKS } from './quirks.js';
import { receive } from './receive.js';

test.each(Object.keys(QUIRKS))('every packet comes from a camera with %s', async (name) => {
  const camera = await quirkyCamera(QUIRKS[name]);
  const got = await receive(`${camera.url.replace('//', '//admin:secret@')}/live?x=1`);
  await got.more(12);
  expect(got.rtp.slice(0, 12).map(({ seq }) => seq)).toEqual(range(12));
  expect([got.gaps, got.feed.trouble, camera.plays]).toEqual([[], undefined, 1]);
});

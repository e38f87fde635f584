import { expect, test } from 'vitest';
import { exportTranslatedDraft } from '../../src/export/draft-media/translate.js';
import { MemoryStore } from '../../src/io/store.js';
import { Playlist } from '../../src/replay/playlist.js';
import { flipped, objectsOf, overwritten, repaired, verified } from '../integrity/support.js';
import { workspace } from '../support/cli.js';
import { video } from '../support/media.js';
import { audio, inOrder } from '../support/packets.js';
import { finalized, recordPart } from '../support/record.js';

async function translated(choice, inputParity) {
  const { file } = await finalized(
    recordPart(inOrder(audio(300), video(150))),
    'draft',
    undefined,
    undefined,
    inputParity,
  );
  const output = new MemoryStore();
  await exportTranslatedDraft(await Playlist.open([workspace()('a.asf', file)]), choice, output);
  return output.bytes;
}

test('checksums cover every object of a translated file, and are missed when they are cut off', async () => {
  const file = await translated({});
  const sound = { ok: true, checksums: 'present', parityBytes: 0, packets: null, sha256: null };
  expect(await verified(file)).toMatchObject({ ...sound, warnings: [expect.stringContaining('no RTP')] });
  const objects = objectsOf(file);
  const parts = [];
  for (const { end } of objects) parts.push(...(await verified(flipped(file, end - 1))).damage.map(({ part }) => part));
  expect(parts).toEqual(['header', 'data', 'checksums', 'index']);
  const [{ startMs, endMs }] = (await verified(flipped(file, file.length >> 1))).damage;
  expect([startMs > 2000, endMs > startMs, endMs < 4000]).toEqual([true, true, true]);
  expect(await verified(file.subarray(0, objects[1].end))).toMatchObject({ ok: false, checksums: 'lost' });
});

test("parity mends a translated file anywhere, and is the recording's unless it is given", async () => {
  for (const file of [await translated({ parity: 5 }), await translated({}, 5)])
    for (const at of [0, 20_000, file.length - 4096])
      expect((await repaired(overwritten(file, at, 4096)))?.equals(file)).toBe(true);
  expect((await verified(await translated({ parity: 0 }, 5))).parityBytes).toBe(0);
});

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { overwritten } from '../../integrity/support.js';
import { asfrec, ROOT, workspace } from '../../support/cli.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg, frames } from '../support/tools.js';

test('a file with parity plays and seeks as one without, and verify restores it', async () => {
  const path = workspace();
  const [plain, file] = [path('plain.asf'), path('a.asf')];
  await asfrec('import', `${ROOT}captures/sample.pcap`, '-o', file, '--parity', '5%').output();
  await asfrec('finalize', file, '-o', plain, '--parity', '0').output();
  const [vlc, seen, expected] = await Promise.all([
    playInVlc(file, 1),
    playInGstreamer(file, 1),
    playInGstreamer(plain, 1),
  ]);
  expect([vlc.video.length > 0, seen.video.length > 0, seen.video.equals(expected.video)]).toEqual([true, true, true]);
  expect(await ffmpeg`-guess_layout_max 0 -ss 1 -i ${file} -f null -`.exit).toMatchObject({ code: 0, stderr: '' });
  expect(await frames(file)).toEqual(await frames(plain));

  const bad = path('bad.asf', overwritten(readFileSync(file), 0, 4096));
  expect(await asfrec('verify', bad).exit).toMatchObject({ code: 1 });
  await asfrec('verify', bad, '--repair', '-o', path('good.asf')).output();
  expect(readFileSync(path('good.asf')).equals(readFileSync(file))).toBe(true);
});

import { expect, onTestFinished, test } from 'vitest';
import { damageLogger, MAX_DAMAGED_FILES } from '../../recorder/http/hls/damage.js';
import { GrowingFile } from '../../src/hls/files/growing-file.js';
import { FinishedFile } from '../../src/hls/files/indexed-file.js';
import { Presentation } from '../../src/hls/presentation.js';
import { flipped, overwritten } from '../integrity/support.js';
import { workspace } from '../support/cli.js';
import { audio, range } from '../support/packets.js';
import { record, recordPart } from '../support/record.js';

const PACKETS = audio(500);

/** What is said of a file while all of it is played. */
async function saidOf(bytes, open = (path, onDamage) => FinishedFile.open(path, undefined, onDamage)) {
  const said = new Set();
  const file = await open(workspace()('a.asf', bytes), (message) => said.add(message));
  onTestFinished(() => file.close?.());
  const list = (await Presentation.of([file], {}, { fromMs: -Infinity, toMs: Infinity })).list('audio');
  for (const number of list.segments.keys()) await list.rendition.make(list.at(number));
  return [...said];
}

test('damage to the header, the packets or the index is reported, and the file plays', async () => {
  const file = await record(PACKETS);
  const block = expect.stringMatching(/^damaged at byte \d+: a block/);
  const gap = expect.stringMatching(/^the packets from 4\.\d+ s to [45]\.\d+ s are damaged/);
  expect(await saidOf(file)).toEqual([]);
  expect(await saidOf(flipped(file, 100))).toEqual([expect.stringMatching(/^damaged at byte 0: .*mended/)]);
  expect(await saidOf(flipped(file, file.length >> 1))).toEqual([block, gap]);
  expect(await saidOf(flipped(file, file.length - 1))).toEqual([block]);
  expect(await saidOf(overwritten(flipped(file, file.length - 1), file.length >> 1, 1))).toEqual([block, block, gap]);
});

test('a .part file is reported if it has damage inside, and not if it ends inside a packet', async () => {
  const part = recordPart(PACKETS);
  const open = (path, onDamage) => GrowingFile.open(path, part.length, onDamage);
  expect(await saidOf(part.subarray(0, -5000), open)).toEqual([]);
  expect(await saidOf(overwritten(part, part.length - 40_000, 500), open)).toEqual([
    expect.stringMatching(/^the packets after \d\.\d+ s cannot be read/),
  ]);
});

test('the log has each span of a file once, and is bounded', () => {
  const lines = [];
  const report = damageLogger({ warn: ({ file }, text) => lines.push(`${file} ${text}`) });
  for (const i of range(200)) report({ file: 'a', message: `span ${i >> 1}` });
  expect([lines.length, lines[1], lines[20]]).toEqual([21, 'a HLS: span 1', expect.stringContaining('more damage')]);
  const meet = (files) => {
    lines.length = 0;
    for (const file of files) report({ file, message: 'span 0' });
    return lines.length;
  };
  expect(meet([...range(MAX_DAMAGED_FILES - 1), 'a'])).toBe(MAX_DAMAGED_FILES - 1);
  expect([meet(['b', 'a']), meet([0])]).toEqual([1, 1]);
});

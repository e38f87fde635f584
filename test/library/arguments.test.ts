import { existsSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { AsfrecError, finalize, openRecording } from '../../src/index.js';
import { workspace } from '../support/cli.js';
import { audio } from '../support/packets.js';
import { recordPart } from '../support/record.js';

async function expectRefusal(promise, message) {
  await expect(promise).rejects.toBeInstanceOf(AsfrecError);
  await expect(promise).rejects.toMatchObject({ code: 'USAGE', message: expect.stringMatching(message) });
}

async function countPackets(range) {
  const recording = await openRecording(workspace()('a.part', recordPart(audio(5))));
  onTestFinished(() => recording.close());
  let count = 0;
  for await (const _ of recording.packets(range)) count++;
  return count;
}

test.each([
  [{ format: 'mp4' }, /format must be 'playable' or 'draft', not 'mp4'/],
  [{ clock: 'wall' }, /clock must be/],
  [{ force: 'false' }, /force must be true or false/],
  ['draft', /options must be an object/],
  [null, /options must be an object/],
])('finalize refuses %j, and writes nothing', async (options, message) => {
  const path = workspace();
  await expectRefusal(finalize(path('a.part', recordPart(audio(5))), path('a.asf'), options), message);
  expect(existsSync(path('a.asf'))).toBe(false);
});

test('finalize takes right options, and ignores those that are undefined or unknown', async () => {
  const path = workspace();
  const options = { format: 'draft', clock: undefined, force: false, mine: 1 };
  expect(await finalize(path('a.part', recordPart(audio(5))), path('a.asf'), options)).toMatchObject({
    format: 'draft',
  });
});

test.each([undefined, 5, '', 'a\0b'])('%j is not a path', async (path) => {
  await expectRefusal(openRecording(path), /path must be/);
  await expectRefusal(finalize(path, 'a.asf'), /input must be/);
  await expectRefusal(finalize('a.part', path), /output must be/);
});

test.each([Number.NaN, '5'])('%s is not a time', async (time) => {
  await expectRefusal(countPackets({ startMs: time }), /startMs must be a number/);
  await expectRefusal(countPackets({ endMs: time }), /endMs must be a number/);
});

test('an end of Infinity reads to the end', async () => {
  expect(await countPackets({ startMs: 0, endMs: Infinity })).toBe(5);
});

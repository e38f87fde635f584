import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DiskFile } from '../../src/io/file.js';
import { workspace } from '../support/cli.js';
import { audio, hexOf } from '../support/packets.js';
import { replayedRtp, startRecorder } from '../support/record.js';

test('a disk that is behind gets one large write in place of many small ones, and nothing is lost', async () => {
  const packets = audio(500);
  const { recorder, sink, feed, bytes } = startRecorder();
  feed(packets.slice(0, 100));
  const before = bytes().length;
  sink.isWriting = true;
  feed(packets.slice(100, 490));
  expect(bytes().length).toBe(before);
  sink.isWriting = false;
  feed(packets.slice(490));
  expect((await replayedRtp(bytes())).length).toBeGreaterThanOrEqual(490);
  sink.isWriting = true;
  recorder.close();
  expect(hexOf(await replayedRtp(bytes()))).toEqual(hexOf(packets));
});

test('closing waits for a write that is under way, and a later write fails', async () => {
  const path = workspace()('a');
  const [file, content] = [await DiskFile.create(path), Buffer.alloc(8 * 2 ** 20, 'x')];
  const writing = file.write(content, 0);
  await Promise.all([file.close(), file.close()]);
  expect(readFileSync(path).equals(content)).toBe(true);
  await writing;
  await expect(file.write(content, 0)).rejects.toThrow(path);
});

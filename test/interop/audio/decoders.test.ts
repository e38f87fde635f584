import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { openDecoder } from '../../../src/audio/decoder.js';
import { Span } from '../../../src/io/span.js';
import { random, range } from '../../support/packets.js';

const ffmpeg = (flags, input) => execFileSync('ffmpeg', ['-v', 'error', ...flags.split(' '), '-'], { input });
const next = random(1);

test.each([
  ['a loud sweep', () => ffmpeg('-f lavfi -i aevalsrc=sin(3000*PI*t*t):s=16000:d=2 -f g722')],
  ['random codes', () => Buffer.from(range(16_000).map(() => 256 * next()))],
])('G.722 of %s decodes to exactly the samples of ffmpeg', async (_, make) => {
  const codes = make();
  const decoder = await openDecoder({ name: 'G.722', channels: 1 });
  const samples = Int16Array.from(decoder.decode([new Span(codes)])[0], (sample) => sample * 32_768);
  expect(Buffer.from(samples.buffer).equals(ffmpeg('-f g722 -i - -f s16le', codes))).toBe(true);
});

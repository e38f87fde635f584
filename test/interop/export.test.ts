import { expect, test } from 'vitest';
import { asfrec, workspace } from '../support/cli.js';
import { audio, inOrder, range, sdp } from '../support/packets.js';
import { record } from '../support/record.js';
import { encoded } from './support/conference.js';
import { ffprobe, frames, samples } from './support/tools.js';

/** In seconds, as they are stored. */
async function timesOf(file, stream) {
  const text = await ffprobe`-select_streams ${stream} -show_entries packet=pts_time -of csv=p=0 ${file}`.output();
  return text.match(/^-?[\d.]+/gm).map(Number);
}

const near = (times, tolerance = 0.002) =>
  times.map((time) => expect.toSatisfy((got) => Math.abs(got - time) <= tolerance));

async function meeting() {
  const picture = await encoded(
    'testsrc2=s=160x120:d=6',
    '-c:v libx264 -g 25 -sc_threshold 0 -bf 2 -b_strategy 0',
    90_000,
  );
  const sound = await encoded('sine=d=3', '-c:a libopus -ac 2', 48_000, 97);
  const packets = inOrder(
    picture.at({ ssrc: 1, session: 0 }),
    sound.at({ ssrc: 2, session: 1, startMs: 2000 }).filter(({ ms }) => ms < 3000 || ms >= 4000),
    picture.at({ ssrc: 3, session: 0, startMs: 1500 }),
  );
  const path = workspace();
  const text = sdp(...picture.lines(5004), ...sound.lines(5006));
  return {
    path,
    source: picture.source,
    file: path('a.asf', await record(packets, { sdp: text, format: 'playable' })),
  };
}

test.each(['mp4', 'mkv'])('B-frames, a gap and late joiners keep their times in %s', async (container) => {
  const { path, source, file } = await meeting();
  const output = path(`a.${container}`);
  await asfrec('export', file, '-o', output).output();
  expect((await ffprobe`${output}`.exit).stderr).toBe('');
  const [sent, sentTimes] = [await frames(source), await timesOf(source, 'v')];
  expect(sentTimes).not.toEqual(sentTimes.toSorted((a, b) => a - b));
  expect([await frames(output), await frames(output, [], 1)]).toEqual([sent, sent]);
  expect(await timesOf(output, 'v:0')).toEqual(near(sentTimes));
  expect(await timesOf(output, 'v:1')).toEqual(near(sentTimes.map((time) => time + 1.5)));
  // The test's packets that wait for a later picture arrive up to 120 ms late, and the audio's do not.
  const soundTimes = await timesOf(output, 'a');
  expect([soundTimes[0], soundTimes.at(-1)]).toEqual(near([2, 5], 0.13));
  expect((await samples(output)).length / 8 / 48_000).toBeCloseTo(3, 1);
});

test('a range starts at the keyframe before it', async () => {
  const { path, source, file } = await meeting();
  const said = await asfrec(
    'export',
    file,
    '-o',
    path('a.mp4'),
    '--streams',
    1,
    '--start',
    '2.5s',
    '--end',
    '3.99s',
  ).output();
  expect(said).toMatch(/H\.264; .* from 2/);
  expect((await frames(path('a.mp4'))).slice(0, 50)).toEqual((await frames(source)).slice(50, 100));
  expect((await frames(path('a.mp4'))).length).toBeLessThan(54);
  expect((await timesOf(path('a.mp4'), 'v'))[0]).toBe(0);
});

test.each([0, 8])('every code of payload type %i has the value in a WAV that ffmpeg gives it', async (pt) => {
  const path = workspace();
  const packets = audio(8, { pt, payload: (i) => Buffer.from(range(160).map((j) => 160 * i + j)) });
  await asfrec('export', path('a.asf', await record(packets, { format: 'playable' })), '-o', path('a.wav')).output();
  const decoded = await samples(path('a.wav'));
  expect(decoded).toHaveLength(4 * 1280);
  expect(decoded).toEqual(await samples(path('a.asf')));
});

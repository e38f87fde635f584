import { readFileSync } from 'node:fs';
import { workspace } from '../../support/cli.js';
import { client, startServing } from '../../support/daemon.js';
import { audio, random } from '../../support/packets.js';
import { ffmpeg, ffprobe } from '../support/tools.js';

/** Serves files, which are given by name. `url` takes what follows `/api/hls/`. */
export async function serving(files, run) {
  const path = workspace();
  for (const [name, bytes] of Object.entries(files)) path(name, bytes);
  const { port } = await startServing(path(''), run);
  const get = (rest) => client(port)('GET', `/api/hls/${rest}`);
  return { port, path, get, url: (rest) => `http://127.0.0.1:${port}/api/hls/${rest}` };
}

/** The samples of each channel, as ffmpeg decodes them. Without options, any warning fails. */
export async function heard(input, channels = 1, options = []) {
  const file = workspace()('pcm');
  const run = ffmpeg`${options} -i ${input} -ac ${channels} -map 0:a:0 -f s16le ${file}`;
  await run.output();
  // ffmpeg reads the initialization section again each time that it reloads a live playlist.
  const warnings = run.stderr.replace(/.*(duplicated MOOV|Last message repeated).*\n/g, '');
  if (warnings && options.length === 0) throw new Error(run.stderr);
  return channelsOf(readFileSync(file), channels);
}

export const channelsOf = (bytes, channels) =>
  Array.from({ length: channels }, (_, channel) =>
    Int16Array.from({ length: bytes.length / 2 / channels }, (_, i) => bytes.readInt16LE(2 * (i * channels + channel))),
  );

export const L16 = ['m=audio 5004 RTP/AVP 97', 'a=rtpmap:97 L16/8000'];
export const toneAt = (hz, i) => Math.round(8000 * Math.sin((2 * Math.PI * hz * i) / 8000));

/** A sine as L16. */
export const tone = (hz, count, fields) =>
  audio(count, {
    pt: 97,
    payload: (packet) =>
      Buffer.from(Int16Array.from({ length: 160 }, (_, i) => toneAt(hz, 160 * packet + i)).buffer).swap16(),
    ...fields,
  });

/** Each sample of a sine follows from the two before it. These are the places where it does not. */
export function clicksIn(samples, hz, rateHz = 8000, limit = 60) {
  const factor = 2 * Math.cos((2 * Math.PI * hz) / rateHz);
  return [...samples.keys()].filter((i) => Math.abs(samples[i] - factor * samples[i - 1] + samples[i - 2]) > limit);
}

/** A sender whose clock is slow by `skew`, on a path that delays each packet by up to `jitterMs`. */
export function disturbed(packets, skew, jitterMs, seed = 1) {
  const next = random(seed);
  return packets.map((packet) => ({ ...packet, ms: packet.ms * (1 + skew) + jitterMs * next() }));
}

export const stepsOf = (times) => times.slice(1).map((time, i) => time - times[i]);
export const timesOf = async (url, stream) =>
  (await ffprobe`-select_streams ${stream} -show_entries packet=pts_time -of csv=p=0 ${url}`.output())
    .match(/[\d.]+/g)
    .map(Number)
    .sort((a, b) => a - b);

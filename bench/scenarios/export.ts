import { CALL, type Comparison, compare, prepare, report, VIDEO } from '../long-recordings.js';
import { asfrec, start } from '../measure.js';
import type { Scenario } from '../scenario.js';

const MAX_RATIO = 2.5;

const CASES = [
  { recording: CALL, name: 'a.wav', ffmpegFlags: ['-filter_complex', 'amerge=inputs=2'] },
  { recording: VIDEO, name: 'a.mp4', ffmpegFlags: ['-c', 'copy'] },
];

/** `export` of a playable file, against ffmpeg making the same WAV or MP4 from it. */
export const exporting: Scenario = async (path) => {
  const file = path('a.asf');
  const rows: Comparison[] = [];
  for (const { recording, name, ffmpegFlags } of CASES) {
    await prepare(recording, 'finalize', file);
    const output = path(name);
    const costs = await compare(
      () => asfrec('export', file, '-o', output),
      () => start('ffmpeg', '-nostdin', '-v', 'error', '-i', file, ...ffmpegFlags, output),
      output,
    );
    rows.push({ name: recording.name, maxRatio: MAX_RATIO, ...costs });
  }
  report('export', 'ffmpeg', rows);
};

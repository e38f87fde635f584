/** The peaks of each voice over a recording, for drawing. It holds only a few seconds of packets at a time. */
import { canDecode, openDecoder } from '../audio/decoder.js';
import { clamp, entry, groupBy } from '../collections.js';
import { FinishedFile } from '../hls/files/indexed-file.js';
import { JoinedFiles } from '../hls/files/joined-files.js';
import { Candidates, canMix, isAmong, isNeededFor } from '../hls/selection.js';
import { type Sound, type Voice, Window } from '../hls/window.js';
import type { Opener } from '../io/file.js';
import { lengthOf } from '../io/span.js';
import { sourceKey } from '../rtp/packet.js';

/** The field names are stable; new ones may be added. */
export interface Waveforms {
  stepMs: number;
  /** A peak is the largest sample in a step, from 0 to 1. */
  sources: { session: number; ssrc: number; collision?: number; peaks: number[] }[];
}

const MAX_STEPS = 1000;
const MIN_STEP_MS = 20;
const MAX_VOICES = 200;
const WINDOW_MS = 15_000;
/** These are slow to decode, so only a run of frames in each step is decoded. */
const SAMPLED = /^(Opus|AMR|AMR-WB)$/;
const RUN_FRAMES = 8;

/** The frames around the largest, which at a variable bit rate is likely to be a loud one. */
function runAmong(sounds: Sound[]): Sound[] {
  const sizes = sounds.map(({ parts }) => lengthOf(parts));
  const largestAt = sizes.reduce((best, size, i) => (size > (sizes[best] as number) ? i : best), 0);
  const first = clamp(largestAt - RUN_FRAMES / 2, 0, Math.max(0, sounds.length - RUN_FRAMES));
  return sounds.slice(first, first + RUN_FRAMES);
}

async function measure(
  { format, sounds }: Voice,
  stepMs: number,
  onPeak: (timeUs: number, peak: number) => void,
): Promise<void> {
  const heard = sounds.filter(({ isSilence }) => !isSilence);
  const chosen = SAMPLED.test(format.name)
    ? [...groupBy(heard, ({ timeUs }) => Math.floor(timeUs / 1000 / stepMs)).values()].flatMap(runAmong)
    : heard;
  const decoder = await openDecoder(format);
  try {
    for (const { parts, timeUs, durationUs } of chosen) {
      const pcm = decoder.decode(parts);
      // A frame may be longer than a step.
      const pieces = Math.ceil(durationUs / 1000 / stepMs);
      for (let piece = 0; piece < pieces; piece++) {
        let peak = 0;
        for (const samples of pcm) {
          const end = Math.floor(((piece + 1) * samples.length) / pieces);
          for (let i = Math.floor((piece * samples.length) / pieces); i < end; i++)
            peak = Math.max(peak, Math.abs(samples[i] as number));
        }
        onPeak(timeUs + ((piece + 0.5) * durationUs) / pieces, peak);
      }
    }
  } finally {
    decoder.close();
  }
}

/** A source that has no decoder is left out. */
export async function waveformsOf(path: string, open?: Opener): Promise<Waveforms> {
  const files = new JoinedFiles([await FinishedFile.open(path, open)]);
  const stepMs = Math.max(MIN_STEP_MS, Math.ceil(files.endMs / MAX_STEPS));
  const steps = Math.max(1, Math.ceil(files.endMs / stepMs));
  const audio = (await new Candidates().of(files)).filter(canMix).slice(0, MAX_VOICES);
  const sources = new Map<number, Waveforms['sources'][number]>();
  // No more windows than steps are read, whatever length a damaged header claims.
  const windowMs = stepMs * Math.ceil(WINDOW_MS / stepMs);
  for (let fromMs = 0; audio.length > 0 && fromMs <= files.endMs; fromMs += windowMs) {
    const window = await Window.read(files, [{ fromMs, toMs: fromMs + windowMs }], (each) => isNeededFor(audio, each));
    for (const voice of window.voices((stream) => isAmong(audio, stream))) {
      if (!canDecode(voice.format.name)) continue;
      await measure(voice, stepMs, (timeUs, peak) => {
        const stored = (voice.streams.findLast(({ firstUs }) => firstUs <= timeUs) ?? voice.streams[0])?.stored;
        if (!stored) return;
        const { session, ssrc, collision } = stored;
        const { peaks } = entry(sources, sourceKey(stored), () => ({
          session,
          ssrc,
          ...(collision > 0 && { collision }),
          peaks: new Array<number>(steps).fill(0),
        }));
        const step = clamp(Math.floor(timeUs / 1000 / stepMs), 0, steps - 1);
        peaks[step] = Math.max(peaks[step] as number, Math.min(1, Math.round(1000 * peak) / 1000));
      });
    }
  }
  return { stepMs, sources: [...sources.values()] };
}

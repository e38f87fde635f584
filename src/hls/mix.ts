/** The mix of one segment. Each voice is fitted between its two cuts, which also takes up its clock's skew. */
import { canDecode, openDecoder, type Pcm } from '../audio/decoder.js';
import { Mixer, type Pan } from '../audio/mixer.js';
import { Resampler } from '../audio/resampler.js';
import { firstIndex, largest } from '../collections.js';
import { type Located, locate } from './anchor.js';
import type { AudioSpan } from './audio.js';
import { guessedParties } from './parties.js';
import { type Candidate, tracksOf } from './selection.js';
import type { Sound, Voice } from './window.js';

export interface MixLayout {
  rateHz: number;
  channels: 1 | 2;
  panOf(voice: Voice): Pan;
}

const RATES_HZ = [8000, 16_000, 32_000, 44_100];
const MAX_RATE_HZ = 48_000;
/** The mixer's gain depends on the blocks around it, so some are mixed on each side, on the same grid every time. */
const MIX_MARGIN_US = { before: 400_000, after: 200_000, grid: 100_000 } as const;
/** A decoder that starts this early has forgotten that it did. */
const WARM_UP_US = 1e6;
/** A smaller step between two sounds is the clock's, and not a gap. */
const MIN_GAP_US = 1000;
/** The resampler starts some samples before a cut: enough for its filter, and so that one of its own falls on the cut. */
const RUN_UP = { minSamples: 20, maxSamples: 8000, maxError: 0.002 } as const;

/** It is decided from the headers, since it must hold for every segment. Two parties are left and right. */
export function layoutOf(candidates: readonly Candidate[]): MixLayout {
  const topHz = largest(candidates, ({ format }) => (format.encoding === 'G722' ? 16_000 : (format.clockRateHz ?? 0)));
  const panOf = sidesOfCall(candidates) ?? guessedSides(candidates);
  return {
    rateHz: RATES_HZ.find((rateHz) => rateHz >= topHz) ?? MAX_RATE_HZ,
    channels: panOf || candidates.some(({ format }) => (format.channels ?? 1) > 1) ? 2 : 1,
    panOf: panOf ?? (() => 'both'),
  };
}

/** Undefined unless both sides of a call are heard. */
function sidesOfCall(candidates: readonly Candidate[]): MixLayout['panOf'] | undefined {
  if (!['left', 'right'].every((wanted) => candidates.some(({ side }) => side === wanted))) return undefined;
  const sides = new Map(candidates.map(({ party, side }) => [party?.place, side]));
  return ({ streams }) => sides.get(streams[0]?.source.party?.place) ?? 'both';
}

/** Undefined unless there are two parties that no call names. */
function guessedSides(candidates: readonly Candidate[]): MixLayout['panOf'] | undefined {
  if (candidates.some(({ party }) => party) || tracksOf(candidates).length < 2) return undefined;
  const [left, right, third] = guessedParties(candidates);
  if (!left || !right || third) return undefined;
  const isIn = (party: Candidate[], { streams }: Voice): boolean =>
    party.some(({ stream }) =>
      streams.some(({ source }) => source.session === stream.session && source.ssrc === stream.ssrc),
    );
  return (voice) => (isIn(left, voice) ? 'left' : isIn(right, voice) ? 'right' : 'both');
}

export async function mixVoices(span: AudioSpan, { rateHz, channels, panOf }: MixLayout): Promise<Pcm> {
  const positionAt = (timeUs: number): number => Math.round((timeUs * rateHz) / 1e6);
  const [from, length] = [positionAt(span.fromUs), positionAt(span.toUs) - positionAt(span.fromUs)];
  const { before, grid } = MIX_MARGIN_US;
  const mixer = new Mixer(rateHz, channels, Math.floor((span.fromUs - before) / grid) * grid);
  for (const voice of span.voices.filter(({ format }) => canDecode(format.name))) {
    const fitted = await fit(voice, span, length);
    if (fitted) mixer.voice(rateHz, panOf(voice)).add(fitted.pcm, ((from - fitted.leadIn) * 1e6) / rateHz);
  }
  const mix = Array.from({ length: channels }, () => new Float32Array(length));
  for (const { timeUs, pcm } of mixer.take(Infinity))
    for (const [i, samples] of pcm.entries()) paste(samples, mix[i] as Float32Array, positionAt(timeUs) - from);
  return mix;
}

/** Copies as much as falls inside the target. */
function paste(samples: Float32Array, target: Float32Array, at: number): void {
  if (at < target.length && at + samples.length > 0)
    target.set(samples.subarray(Math.max(0, -at), target.length - at), Math.max(0, at));
}

/** The voice with `length` samples between its cuts, `leadIn` samples before them, and some after. */
async function fit(voice: Voice, span: AudioSpan, length: number): Promise<{ pcm: Pcm; leadIn: number } | undefined> {
  const { fromUs, toUs } = span;
  const { sounds } = voice;
  const first = firstIndex(sounds, ({ timeUs, durationUs }) => timeUs + durationUs > fromUs - WARM_UP_US);
  const after = firstIndex(sounds, ({ timeUs }) => timeUs > toUs + WARM_UP_US);
  const [start, end] = [locate(voice, span.start, fromUs, toUs - fromUs), locate(voice, span.end, toUs, toUs - fromUs)];
  if (!start || !end || sounds.slice(first, after).every(({ isSilence }) => isSilence)) return undefined;
  const lowest = Math.min(first, start.index, end.index);
  const decoded = await decode(voice, sounds.slice(lowest, Math.max(after, start.index + 1, end.index + 1)));
  const positionOf = ({ index, timeUs, durationUs }: Located, cutUs: number): number => {
    const { position, samples } = decoded[index - lowest] as Decoded;
    return position + Math.round(((cutUs - timeUs) / durationUs) * samples);
  };
  const from = positionOf(start, fromUs);
  const count = positionOf(end, toUs) - from;
  if (count <= 0) return undefined;
  const samplesIn = (durationUs: number): number => Math.ceil((durationUs * count) / (toUs - fromUs));
  const ratio = length / count;
  const runUp = runUpFor(ratio);
  const leadIn = Math.max(runUp, samplesIn(MIX_MARGIN_US.before));
  const own = Array.from({ length: voice.format.channels }, (_, channel) => {
    const samples = new Float32Array(leadIn + count + samplesIn(MIX_MARGIN_US.after));
    for (const { pcm, position } of decoded) if (pcm[channel]) paste(pcm[channel], samples, position - from + leadIn);
    return samples;
  });
  // Opus is decoded as stereo even if it is not, and resampling is most of the work.
  const isMono = own.length === 2 && own[0]?.every((sample, i) => sample === own[1]?.[i]);
  const pcm = own.slice(0, isMono ? 1 : undefined);
  if (count === length) return { pcm, leadIn };
  const cut = Math.round(leadIn * ratio);
  const resampled = pcm.map((samples) => {
    const output = new Float32Array(Math.ceil(samples.length * ratio));
    paste(new Resampler(count, length).push(samples.subarray(0, leadIn)), output, 0);
    const rest = new Resampler(count, length).push(samples.subarray(leadIn - runUp));
    paste(rest.subarray(Math.round(runUp * ratio)), output, cut);
    return output;
  });
  return { pcm: resampled, leadIn: cut };
}

function runUpFor(ratio: number): number {
  const errorOf = (samples: number): number => Math.abs(samples * ratio - Math.round(samples * ratio));
  let best = Math.ceil(RUN_UP.minSamples / Math.min(1, ratio));
  for (let samples = best; samples < RUN_UP.maxSamples && errorOf(best) > RUN_UP.maxError; samples++)
    if (errorOf(samples) < errorOf(best)) best = samples;
  return best;
}

interface Decoded {
  pcm: Pcm;
  /** From the first sound, in the voice's own samples. */
  position: number;
  samples: number;
}

async function decode({ format }: Voice, sounds: readonly Sound[]): Promise<Decoded[]> {
  const decoder = await openDecoder(format);
  const samplesIn = (durationUs: number): number => Math.round((durationUs * format.sampleRateHz) / 1e6);
  let [next, endUs] = [0, sounds[0]?.timeUs ?? 0];
  try {
    return sounds.map(({ parts, timeUs, durationUs }) => {
      const pcm = decoder.decode(parts).map((channel) => channel.slice());
      const position = next + (timeUs - endUs >= MIN_GAP_US ? samplesIn(timeUs - endUs) : 0);
      const samples = pcm[0]?.length || samplesIn(durationUs);
      [next, endUs] = [position + samples, timeUs + durationUs];
      return { pcm, position, samples };
    });
  } finally {
    decoder.close();
  }
}

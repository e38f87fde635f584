/** Decides for each audio track whether it is copied, converted or mixed. */
import type { Pan } from '../../audio/mixer.js';
import { isLinear } from '../../codecs/linear.js';
import type { MixPlan } from '../../mix/plan.js';
import type { Clip, ClipTrack } from '../clip.js';
import type { Container } from '../containers.js';
import type { Decoding } from './decoding.js';
import type { ExternalDecoder } from './external.js';
import type { Mix } from './mix.js';
import type { PcmTrack } from './sound.js';

export type MediaContainer = Exclude<Container, 'ts'>;

const COMPRESSED = ['AAC', 'Opus', 'MP1', 'MP2', 'MP3', 'AC-3'];

/** By the name of the media format: what is written with no decoder. G.711 is only looked up in a table. */
const TAKES: Record<MediaContainer, (name: string) => boolean> = {
  mp4: (name) => COMPRESSED.includes(name),
  mkv: (name) => COMPRESSED.includes(name) || isLinear(name),
  webm: (name) => name === 'Opus',
  wav: isLinear,
};

/** What the rest becomes, and the mix. */
export const CONVERTS_TO = { mp4: 'FLAC', mkv: 'FLAC', webm: 'Opus', wav: 'PCM' } as const;

export interface Soundtrack {
  clip: Clip;
  decoding: Decoding;
  /** The tracks that are decoded to be written, as opposed to only being mixed. */
  converted: ReadonlySet<ClipTrack>;
  mixed: ReadonlySet<ClipTrack>;
  mix: Mix | undefined;
}

export async function planSoundtrack(
  clip: Clip,
  container: MediaContainer,
  decoding: Decoding,
  mixPlan: MixPlan | undefined,
  external: ExternalDecoder | undefined,
): Promise<Soundtrack> {
  const audio = clip.tracks.filter(({ format }) => format.kind === 'audio');
  const pans = new Map<ClipTrack, Pan>();
  for (const track of audio) {
    const pan = track.streams.map((stream) => mixPlan?.pans.get(stream)).find(Boolean);
    if (pan) pans.set(track, pan);
  }
  const written = container === 'wav' && pans.size > 0 ? [] : audio;
  const mayResample = container === 'wav' && hasSeveralRates(written);
  const converted = new Set(written.filter(({ format }) => mayResample || !TAKES[container](format.name)));
  await decoding.open(
    audio.filter((track) => converted.has(track) || pans.has(track)),
    external,
  );
  const voices = new Map([...pans].map(([track, pan]) => [decoding.pcmTrack(track) as PcmTrack, pan]));
  const mix = pans.size > 0 ? new (await import('./mix.js')).Mix(voices) : undefined;
  return { clip, decoding, converted, mixed: new Set(pans.keys()), mix };
}

/** The rate of a compressed track is certain only once it is decoded. */
function hasSeveralRates(tracks: readonly ClipTrack[]): boolean {
  return tracks.some(
    ({ format, nominalRateHz }) => !isLinear(format.name) || nominalRateHz !== tracks[0]?.nominalRateHz,
  );
}

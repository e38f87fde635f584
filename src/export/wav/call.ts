/** A call's WAV is stereo, with the caller on the left, unless only one side is heard. */
import type { Pan } from '../../audio/mixer.js';
import { groupBy } from '../../collections.js';
import type { MediaStream } from '../../frames/source.js';
import { type MixPlan, voicesOverlap } from '../../mix/plan.js';
import type { ClipTrack } from '../clip.js';

const SIDES = ['left', 'right'] as const;

const sideOf = ({ streams }: ClipTrack): Pan | undefined => streams[0]?.source.side;

const voicesOf = (tracks: readonly ClipTrack[]): MediaStream[] => tracks.flatMap(({ streams }) => streams);

/** The tracks that share channels, in the order of those. Voices that overlap never do. */
export function channelGroups(tracks: readonly ClipTrack[]): ClipTrack[][] {
  const sorted = tracks.toSorted((a, b) => a.startUs - b.startUs);
  const sides = SIDES.map((side) => sorted.filter((track) => sideOf(track) === side)).filter(
    (own) => own.length > 0 && !voicesOverlap(voicesOf(own)),
  );
  const others = groupBy(
    sorted.filter((track) => !sides.some((own) => own.includes(track))),
    ({ voice }) => voice,
  );
  return [...sides, ...others.values()];
}

/** Undefined unless both sides are heard, and one needs the mixer to fit one channel: it has stereo, or two voices at once. */
export function planSides(tracks: readonly ClipTrack[]): MixPlan | undefined {
  if (!tracks.every(sideOf) || new Set(tracks.map(sideOf)).size < SIDES.length) return undefined;
  const voices = voicesOf(tracks);
  const fits =
    tracks.every(({ format }) => format.kind === 'audio' && format.channels === 1) &&
    !SIDES.some((side) => voicesOverlap(voices.filter(({ source }) => source.side === side)));
  const pans = new Map(voices.map((voice): [MediaStream, Pan] => [voice, voice.source.side ?? 'both']));
  return fits ? undefined : { pans, leftOut: [] };
}

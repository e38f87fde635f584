/** A call's WAV is stereo, with the caller on the left. */
import type { Pan } from '../../audio/mixer.js';
import { groupBy } from '../../collections.js';
import type { MediaStream } from '../../frames/source.js';
import { type MixPlan, voicesOverlap } from '../../mix/plan.js';
import type { ClipTrack } from '../clip.js';

const SIDES = ['left', 'right'] as const;

const sideOf = ({ streams }: ClipTrack): Pan | undefined => streams[0]?.source.side;

/** The tracks that share channels, in the order of those. A silent side of a call keeps its channel if `isWhole`. */
export function channelGroups(tracks: readonly ClipTrack[], isWhole: boolean): ClipTrack[][] {
  const sorted = tracks.toSorted((a, b) => a.startUs - b.startUs);
  const sides = SIDES.map((side) => sorted.filter((track) => sideOf(track) === side));
  const others = groupBy(
    sorted.filter((track) => !sideOf(track)),
    ({ voice }) => voice,
  );
  const keepsBoth = isWhole && tracks.some(sideOf);
  return [...sides.filter(({ length }) => keepsBoth || length > 0), ...others.values()];
}

/** Undefined unless a side needs the mixer to fit one channel: it has stereo, or two voices at once. */
export function planSides(tracks: readonly ClipTrack[]): MixPlan | undefined {
  if (!tracks.every(sideOf)) return undefined;
  const voices = tracks.flatMap(({ streams }) => streams);
  const fits =
    tracks.every(({ format }) => format.kind === 'audio' && format.channels === 1) &&
    !SIDES.some((side) => voicesOverlap(voices.filter(({ source }) => source.side === side)));
  const pans = new Map(voices.map((voice): [MediaStream, Pan] => [voice, voice.source.side ?? 'both']));
  return fits ? undefined : { pans, leftOut: [] };
}

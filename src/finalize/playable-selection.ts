/** The objects by which a player chooses among a playable file's streams (ASF 01.20.05, 4.2 to 4.4, 7.2 and 8.2). */
import { type Alternatives, byPriority, EXCLUSION_TYPE, MANDATORY, type RatedStream } from '../asf/alternatives.js';
import type { HeaderExtension } from '../asf/playable/header.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { relationsOf } from '../asf-mapping/relations.js';
import { alternativesAmong } from '../frames/alternatives.js';
import type { Track } from '../frames/track.js';

export function trackAlternatives(metadata: RecordingMetadata, tracks: readonly Track[]): Alternatives[] {
  return tracks.length > 1 ? alternativesAmong(tracks, relationsOf(metadata).alternatives) : [];
}

/** The track of a kind that is not hidden: the first, or its alternative in the default language (8.2.8). */
export function defaultTrack<T extends { track: Track }>(
  tracks: readonly T[],
  kind: Track['format']['kind'],
  alternatives: readonly Alternatives[],
): T | undefined {
  const own = tracks.filter(({ track }) => track.format.kind === kind);
  const first = own[0]?.track.number ?? 0;
  const languages = alternatives.find((each) => each.kind === 'language' && each.choices.flat().includes(first));
  return own.find(({ track }) => languages?.choices[0]?.includes(track.number)) ?? own[0];
}

/** All but one of a set of alternatives are hidden, so the Bitrate Mutual Exclusion Object is not for them (4.2). */
export function selectionObjects(
  streams: readonly (RatedStream & { isHidden: boolean })[],
  alternatives: readonly Alternatives[],
): HeaderExtension {
  if (alternatives.length === 0) return {};
  const shown = new Set(streams.filter(({ isHidden }) => !isHidden).map(({ number }) => number));
  const isHidden = (choice: number[]): number => Number(!choice.some((number) => shown.has(number)));
  // VLC takes by default none but the first stream that an exclusion lists.
  const exclusions = alternatives.map(({ kind, choices }) => ({
    type: EXCLUSION_TYPE[kind],
    groups: choices.toSorted((a, b) => isHidden(a) - isHidden(b)),
  }));
  const isPlain = ({ groups }: { groups: number[][] }): boolean => groups.every(({ length }) => length === 1);
  // 7.2.3: a client goes down the list while its bandwidth lasts, and each rate replaces the one before.
  const ranked = byPriority(streams, alternatives, (a, b, kind) =>
    kind === 'language' && a.media === 'audio' ? Number(a.isHidden) - Number(b.isHidden) : a.bitrate - b.bitrate,
  );
  return {
    advancedExclusions: exclusions.filter(isPlain).map(({ type, groups }) => ({ type, streams: groups.flat() })),
    groupExclusions: exclusions.filter((each) => !isPlain(each)),
    priorities: [
      ranked.map((each, i) => ({ stream: each.number, flags: i === 0 && each.isEssential ? MANDATORY : 0 })),
    ],
  };
}

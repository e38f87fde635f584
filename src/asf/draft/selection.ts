/** The objects by which a client chooses streams: Scalable, Prioritization and Mutual Exclusion (5.9 to 5.11). */
import { type Alternatives, byPriority, EXCLUSION_TYPE, MANDATORY } from '../alternatives.js';
import { type DraftHeader, draftGuid, type StreamProperties } from './header.js';

export const ENHANCEMENT = {
  none: draftGuid('d6e229f8'),
  unknown: draftGuid('d6e229f9'),
  temporal: draftGuid('d6e229fa'),
  spatial: draftGuid('d6e229fb'),
  quality: draftGuid('d6e229fc'),
  channels: draftGuid('d6e229fd'),
  frequencyResponse: draftGuid('d6e229fe'),
} as const;

/** Pairs of streams grow with the square of their number. */
export const MAX_EXCLUSIONS = 256;

export interface Band {
  stream: number;
  /** It adds to another band, even if the file lacks that one. */
  enhances: boolean;
  dependsOn: number[];
}

export interface Relations {
  /** The streams that a player can present. */
  media: { number: number; media: string }[];
  alternatives: Alternatives[];
  /** The bands of each scalable source, from its base up. */
  scalable: Band[][];
}

export function selectionObjects(
  streams: readonly StreamProperties[],
  { media, alternatives, scalable }: Relations,
): Required<Pick<DraftHeader, 'scalable' | 'priorities' | 'exclusions'>> {
  const peaks = new Map(streams.map(({ number, maximumBitrate }) => [number, maximumBitrate]));
  const enhancements = new Set(scalable.flat().flatMap(({ stream, enhances }) => (enhances ? stream : [])));
  const bases = media
    .filter(({ number }) => !enhancements.has(number))
    .map((stream) => ({ ...stream, bitrate: peaks.get(stream.number) ?? 0 }));
  const priorities = byPriority(bases, alternatives, (a, b) => b.bitrate - a.bitrate).map(
    ({ number, isEssential }) => ({
      stream: number,
      flags: isEssential ? MANDATORY : 0,
      bandwidthRestriction: 0,
    }),
  );
  const exclusions: NonNullable<DraftHeader['exclusions']> = [];
  for (const { kind, choices } of alternatives) {
    for (const excluded of exclusiveSets(choices)) {
      if (exclusions.length === MAX_EXCLUSIONS) break;
      exclusions.push({ type: EXCLUSION_TYPE[kind], streams: excluded });
    }
  }
  return {
    scalable: scalable.map((bands) => ({
      defaultSequence: bands.map(({ stream, enhances }) => ({
        stream,
        enhancement: enhances ? ENHANCEMENT.unknown : ENHANCEMENT.none,
      })),
      dependencies: bands.map(({ stream, dependsOn }) => ({ stream, dependsOn })),
    })),
    priorities: alternatives.length > 0 ? [priorities] : [],
    exclusions,
  };
}

/** Each stream of an object excludes all the others. So if a choice has several streams, it takes an object a pair. */
function* exclusiveSets(choices: readonly number[][]): Generator<number[]> {
  if (choices.every(({ length }) => length === 1)) {
    yield choices.flat();
    return;
  }
  for (const [i, choice] of choices.entries())
    for (const other of choices.slice(i + 1).flat()) for (const stream of choice) yield [stream, other];
}

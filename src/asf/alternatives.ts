/** Streams of which a player takes only one, as both ASF formats see them. */
import type { Guid } from './fields.js';

/** The same in both formats. */
export const EXCLUSION_TYPE = {
  language: 'd6e22a00-35da-11d1-9034-00a0c90349be',
  bitrate: 'd6e22a01-35da-11d1-9034-00a0c90349be',
  unknown: 'd6e22a02-35da-11d1-9034-00a0c90349be',
} as const satisfies Record<string, Guid>;

export const MANDATORY = 1;

export interface Alternatives {
  kind: 'language' | 'bitrate';
  /** At least two. The streams of one choice go together. Of languages, the default comes first. */
  choices: number[][];
}

/** In other numbers. A stream that several become stays in the first choice of its kind that has it. */
export function renumbered(all: readonly Alternatives[], numbersOf: (stream: number) => number[]): Alternatives[] {
  const taken = { language: new Set<number>(), bitrate: new Set<number>() };
  return all.flatMap(({ kind, choices: old }) => {
    const take = (number: number): boolean => !taken[kind].has(number) && Boolean(taken[kind].add(number));
    const choices = old.map((choice) => choice.flatMap(numbersOf).filter(take)).filter(({ length }) => length > 0);
    return choices.length > 1 ? [{ kind, choices }] : [];
  });
}

export interface RatedStream {
  number: number;
  /** `audio`, `video` and so on. */
  media: string;
  bitrate: number;
}

/**
 * Audio comes before video. Within each, the streams that have no alternative come first, and then each set of
 * alternatives together, in the order of `compare`. Audio that has no alternative `isEssential`.
 */
export function byPriority<T extends RatedStream>(
  streams: readonly T[],
  alternatives: readonly Alternatives[],
  compare: (a: T, b: T, kind: Alternatives['kind']) => number,
): (T & { isEssential: boolean })[] {
  const sets = new Map<number, number>();
  for (const [i, { choices }] of alternatives.entries())
    for (const number of choices.flat()) if (!sets.has(number)) sets.set(number, i);
  const setOf = ({ number }: T): number => sets.get(number) ?? -1;
  const rankOf = ({ media }: T): number => (media === 'audio' ? 0 : media === 'video' ? 1 : 2);
  const inSet = (a: T, b: T): number => {
    const kind = alternatives[setOf(a)]?.kind;
    return kind ? compare(a, b, kind) : 0;
  };
  return streams
    .toSorted((a, b) => rankOf(a) - rankOf(b) || setOf(a) - setOf(b) || inSet(a, b))
    .map((stream) => ({ ...stream, isEssential: stream.media === 'audio' && setOf(stream) < 0 }));
}

/** The sources of a call's parties: which of them take turns, and on which side each is heard. */
import { groupBy, sum } from '../../collections.js';
import type { MediaSource } from '../source.js';
import { MAX_OVERLAP_US } from '../track.js';

/** A source that sends no sound for this long has made way for any other of its party. */
const MIN_BREAK_US = 200_000;
/** Beyond this many, a source counts as heard without a break. */
const MAX_SPURTS = 16_384;

/** A time in which a source's sound kept arriving. */
export interface Spurt {
  startUs: number;
  endUs: number;
}

/** What deciding a side needs of a source. */
export type Heard = Pick<MediaSource, 'party' | 'spurts' | 'side'>;

export function addSound(spurts: Spurt[], arrivalUs: number, durationUs: number): void {
  const last = spurts.at(-1);
  const endUs = arrivalUs + durationUs;
  if (!last || (arrivalUs - last.endUs >= MIN_BREAK_US && spurts.length < MAX_SPURTS))
    spurts.push({ startUs: arrivalUs, endUs });
  else if (endUs > last.endUs) last.endUs = endUs;
}

/** The longest time for which both are heard at once. */
function sharedUs({ spurts: some }: Heard, { spurts: others }: Heard): number {
  let longestUs = 0;
  for (let i = 0, j = 0; i < some.length && j < others.length; ) {
    const [a, b] = [some[i] as Spurt, others[j] as Spurt];
    longestUs = Math.max(longestUs, Math.min(a.endUs, b.endUs) - Math.max(a.startUs, b.startUs));
    if (a.endUs < b.endUs) i++;
    else j++;
  }
  return longestUs;
}

/** As a phone and its hold music do. Only the sources of parties are known to. */
export function takeTurns(a: MediaSource, b: MediaSource): boolean {
  return a.party !== undefined && b.party !== undefined && sharedUs(a, b) <= MAX_OVERLAP_US;
}

const voicesOf = <T extends Heard>(sources: readonly T[]): T[] => sources.filter(({ spurts }) => spurts.length > 0);

/** For each source that takes turns with others of its party, a number that they share. */
export function turnTakers(sources: readonly MediaSource[]): Map<MediaSource, number> {
  const groups: MediaSource[][] = [];
  for (const source of voicesOf(sources)) {
    const fits = (other: MediaSource): boolean =>
      other.party?.place === source.party?.place && takeTurns(source, other);
    const group = groups.find((each) => each.every(fits));
    if (group) group.push(source);
    else groups.push([source]);
  }
  return new Map(groups.flatMap((group, i) => (group.length > 1 ? group.map((source) => [source, i] as const) : [])));
}

/** The caller is on the left and the callee on the right. Whoever takes over gets the side that has fallen silent. */
export function assignSides(sources: readonly Heard[]): void {
  const placed: Heard[] = [];
  for (const [place, own] of [...groupBy(voicesOf(sources), ({ party }) => party?.place ?? 0)].sort(
    ([a], [b]) => a - b,
  )) {
    const clashUs = (side: MediaSource['side']): number =>
      sum(placed, (other) => (other.side === side ? sum(own, (source) => sharedUs(source, other)) : 0));
    const side = place === 0 || (place > 1 && clashUs('left') < clashUs('right')) ? 'left' : 'right';
    for (const source of own) source.side = side;
    placed.push(...own);
  }
}

/** Which recordings retention deletes. Nothing here touches a disk. */
import { sum } from '../../src/collections.js';
import type { RetentionRules } from '../config/schema.js';
import type { LibraryEntry } from '../disk/library.js';
import { criticalBytes, criticalInodes, reserveBytes, reserveInodes, type Volume } from './space.js';

/** `reserve` keeps bytes and inodes for recording and finalizing. `diskFull` is the only one that takes an unprocessed file. */
export type Rule = keyof RetentionRules | 'reserve' | 'diskFull';

type Candidate = Pick<LibraryEntry, 'bytes' | 'endMs' | 'isOwn'>;

/** Where a file's `onSegment` command stands. A file that has none is `done`. No rule takes an `unarchived` file. */
export type CommandState = 'done' | 'waiting' | 'running' | 'unarchived';

export function hasRules(rules: RetentionRules | undefined): rules is RetentionRules {
  return Object.values(rules ?? {}).some((value) => value !== undefined);
}

/** To meet such a `minFree`, retention would delete everything and still fail. */
export function exceedsDisk({ minFree = 0 }: RetentionRules, sizeBytes: number): boolean {
  return minFree >= sizeBytes;
}

const oldestFirst = <T extends Candidate>(all: readonly T[]): T[] =>
  all.filter(({ isOwn }) => isOwn).sort((a, b) => a.endMs - b.endMs);

/** The recordings that the config's rules delete, oldest first, and the rule that each falls under. */
export function expired<T extends Candidate>(
  all: readonly T[],
  rules: RetentionRules,
  nowMs: number,
  free: number,
  isUnprocessed: (each: T) => boolean,
): [T, keyof RetentionRules][] {
  const { maxAge = Infinity, maxSize = Infinity, minFree = 0 } = rules;
  const own = oldestFirst(all);
  let excess = sum(own, ({ bytes }) => bytes) - maxSize;
  let lacking = minFree - free;
  return own.flatMap((each) => {
    const rule = nowMs - each.endMs > maxAge ? 'maxAge' : excess > 0 ? 'maxSize' : lacking > 0 ? 'minFree' : undefined;
    if (!rule) return [];
    // An unprocessed file will be deleted later, so no newer file goes in its place for the sake of `maxSize`.
    excess -= each.bytes;
    if (isUnprocessed(each)) return [];
    lacking -= each.bytes;
    return [[each, rule]];
  });
}

/** All that is to be deleted now, in order. Age and size count over the whole directory, and room on each disk. */
export function planDeletions<T extends Candidate & { device: number }>(
  all: readonly T[],
  rules: RetentionRules | undefined,
  nowMs: number,
  volumes: readonly Volume[],
  stateOf: (each: T) => CommandState,
): [T, Rule][] {
  if (!hasRules(rules)) return [];
  const isUnprocessed = (each: T): boolean => stateOf(each) !== 'done';
  const plan = new Map<T, Rule>(expired(all, rules, nowMs, Infinity, isUnprocessed));
  for (const volume of volumes) {
    const own = oldestFirst(all.filter(({ device }) => device === volume.device));
    const inState = (state: CommandState): T[] => own.filter((each) => stateOf(each) === state);
    let free = volume.freeBytes + sum(own, (each) => (plan.has(each) ? each.bytes : 0));
    let freeInodes = (volume.inodes?.free ?? Infinity) + own.filter((each) => plan.has(each)).length;
    const freeUpTo = (wantedBytes: number, wantedInodes: number, files: readonly T[], rule: Rule): void => {
      for (const each of files) {
        if (free >= wantedBytes && freeInodes >= wantedInodes) return;
        if (plan.has(each)) continue;
        plan.set(each, rule);
        free += each.bytes;
        freeInodes++;
      }
    };
    const processed = inState('done');
    const deletableBytes = sum(processed, ({ bytes }) => bytes);
    if (!exceedsDisk(rules, volume.sizeBytes)) freeUpTo(rules.minFree ?? 0, 0, processed, 'minFree');
    freeUpTo(reserveBytes(volume, deletableBytes), reserveInodes(volume), processed, 'reserve');
    freeUpTo(criticalBytes(volume), criticalInodes(volume), [...inState('waiting'), ...inState('running')], 'diskFull');
  }
  return [...plan];
}

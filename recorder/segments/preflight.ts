/** What `check`, start-up and reload find out about a config's commands and retention. Nothing here changes a file. */
import { realpath } from 'node:fs/promises';
import { dirname } from 'node:path';
import { groupBy, sum } from '../../src/collections.js';
import { exists } from '../../src/io/file.js';
import { counted } from '../../src/text.js';
import type { Config } from '../config/load.js';
import type { RetentionRules } from '../config/schema.js';
import { Library, type LibraryEntry } from '../disk/library.js';
import { walk } from '../disk/walk.js';
import { formatBytes } from '../settings/units.js';
import { programFault } from './command.js';
import { CommandJournal, keyOfMarker, keyOfPath } from './command-journal.js';
import { type CommandState, exceedsDisk, hasRules, planDeletions, type Rule } from './retention.js';
import { SpaceMeter, type SpaceOf, type Volume } from './space.js';

export type PipelineConfig = Pick<Config, 'retention' | 'defaults' | 'sessions' | 'sap'> &
  Partial<Pick<Config, 'callFeeds' | 'archive'>>;

export function minFreeFault(rules: RetentionRules, { folder, sizeBytes }: Volume): string | undefined {
  if (!exceedsDisk(rules, sizeBytes)) return undefined;
  const [wanted, size] = [formatBytes(rules.minFree ?? 0), formatBytes(sizeBytes)];
  return `retention.minFree: ${wanted} can never be free, since the disk of ${folder} holds only ${size}`;
}

/** Why the rules cannot be met on the directory's disk, or on that of a linked folder. */
export async function retentionFault(
  directory: string,
  rules: RetentionRules | undefined,
  space?: SpaceOf,
): Promise<string | undefined> {
  if (rules?.minFree === undefined) return undefined;
  const { folders } = await walk(directory);
  const nearest = await nearestExisting(directory);
  const places = folders.length > 0 ? folders : [{ path: nearest, real: nearest, device: 0 }];
  const volumes = await new SpaceMeter(space).measure(places, [], 0);
  return volumes.map((volume) => minFreeFault(rules, volume)).find(Boolean);
}

/** The daemon creates a missing directory, in the nearest ancestor that exists. */
export async function nearestExisting(path: string): Promise<string> {
  let nearest = path;
  while (!(await exists(nearest)) && dirname(nearest) !== nearest) nearest = dirname(nearest);
  return nearest;
}

/** Each program that the config names in an `onSegment`. */
export function programsOf({ defaults, sessions, sap, callFeeds = [] }: PipelineConfig): string[] {
  return [
    ...new Set(
      [defaults, ...sessions, ...callFeeds, sap].flatMap((settings) => settings?.onSegment?.slice(0, 1) ?? []),
    ),
  ];
}

/** Each program, and a warning if it cannot be run. */
export async function tryPrograms(config: PipelineConfig, base: string): Promise<[string, string | undefined][]> {
  const trials: [string, string | undefined][] = [];
  for (const program of programsOf(config)) {
    const fault = await programFault(program, base);
    trials.push([program, fault && `onSegment cannot be run: ${fault}`]);
  }
  return trials;
}

const REASONS: Record<Rule, string> = {
  maxAge: 'for maxAge',
  maxSize: 'for maxSize',
  minFree: 'for minFree',
  reserve: 'to keep room for recording and finalizing',
  diskFull: 'because the disk is full, though onSegment has not succeeded',
};

/** Says what retention would delete now. */
export async function forecastRetention(
  directory: string,
  rules: RetentionRules | undefined,
  space?: SpaceOf,
  isArchived: (entry: LibraryEntry) => boolean = () => true,
): Promise<string[]> {
  if (!hasRules(rules)) return [];
  const library = new Library(await realpath(directory).catch(() => directory));
  const own = (await library.list()).filter(({ isOwn }) => isOwn);
  const keys = new Set((await new CommandJournal(library.directory).markers()).map(keyOfMarker));
  const waiting = new Set(own.filter(({ path }) => keys.has(keyOfPath(path))));
  const volumes = await new SpaceMeter(space).measure(library.layout.folders, library.layout.parts, 0);
  const unarchived = own.filter((each) => !isArchived(each));
  const stateOf = (each: LibraryEntry): CommandState =>
    !isArchived(each) ? 'unarchived' : waiting.has(each) ? 'waiting' : 'done';
  const plan = planDeletions(own, rules, Date.now(), volumes, stateOf);
  const amount = (files: readonly LibraryEntry[]): string =>
    `${counted(files.length, 'file')} (${formatBytes(sum(files, ({ bytes }) => bytes))})`;
  const filesOf = (deletions: typeof plan): LibraryEntry[] => deletions.map(([each]) => each);
  return [
    `retention would delete ${plan.length > 0 ? amount(filesOf(plan)) : 'nothing'} now, of ${amount(own)}`,
    ...[...groupBy(plan, ([, rule]) => rule)].map(([rule, some]) => `  ${amount(filesOf(some))} ${REASONS[rule]}`),
    ...(waiting.size > 0 ? [`onSegment has yet to succeed for ${amount([...waiting])}`] : []),
    ...(unarchived.length > 0 ? [`the archive has yet to take ${amount(unarchived)}`] : []),
  ];
}

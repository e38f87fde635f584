/** Walks the directory of recordings. Links to folders are followed, and links to files are not. */
import type { Stats } from 'node:fs';
import { opendir, realpath, stat } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { systemCode } from '../../src/errors.js';
import { shortageOf, withDescriptors } from './shortage.js';

/** The daemon's state is in this folder of the directory. Like every name that starts with a dot, it is not listed. */
export const STATE_FOLDER = '.asfrec';

export interface Place {
  /** As it is reached from the directory, perhaps through links. */
  path: string;
  /** With no links in it. */
  real: string;
}

export interface Folder extends Place {
  device: number;
}

export interface Tree {
  files: Place[];
  /** The directory itself comes first. */
  folders: Folder[];
  /** The real paths of the folders that links lead to. */
  linkTargets: Set<string>;
}

/** The names in a folder that a walk goes on to. */
export interface Children {
  folders: string[];
  links: string[];
}

const MAX_DEPTH = 16;
/** A huge folder is read in pieces, so that it does not hold up the thread. */
const ENTRIES_AT_ONCE = 512;

/** Any failure but that of a missing file leaves it open whether the file is there. */
export function hasGone(file: string): Promise<boolean> {
  return stat(file).then(
    () => false,
    (error: unknown) => systemCode(error) === 'ENOENT',
  );
}

export function isWithin(path: string, folder: string): boolean {
  return join(path, sep).startsWith(join(folder, sep));
}

/**
 * The real path that a link leads to. It is undefined if the link is broken, or leads into the daemon's state, or leads
 * up to a folder that holds the link or the directory. `link` and `root` have no links in their folders.
 */
export async function followLink(link: string, root: string): Promise<string | undefined> {
  const target = await realpath(link).catch(() => undefined);
  if (target === undefined || target.split(sep).includes(STATE_FOLDER)) return undefined;
  return isWithin(root, target) || isWithin(dirname(link), target) ? undefined : target;
}

/** Names that start with a dot are passed over. A folder that cannot be read is empty. Files come in no order. */
export async function readFolder(real: string): Promise<Children & { files: string[] }> {
  const [files, folders, links]: [string[], string[], string[]] = [[], [], []];
  try {
    for await (const entry of await withDescriptors(() => opendir(real, { bufferSize: ENTRIES_AT_ONCE }))) {
      if (entry.name.startsWith('.')) continue;
      if (entry.isFile()) files.push(entry.name);
      else if (entry.isDirectory()) folders.push(entry.name);
      else if (entry.isSymbolicLink()) links.push(entry.name);
    }
  } catch (error) {
    if (shortageOf(error)) throw error;
  }
  return { files, folders: folders.sort(), links: links.sort() };
}

export function placeIn(folder: Place, name: string): Place {
  const path = join(folder.path, name);
  return { path, real: folder.real === folder.path ? path : join(folder.real, name) };
}

/** Each folder is entered once, however many paths lead to it. */
export async function walkFolders(
  directory: string,
  enter: (folder: Folder, status: Stats) => Promise<Children>,
): Promise<Omit<Tree, 'files'>> {
  const tree: Omit<Tree, 'files'> = { folders: [], linkTargets: new Set() };
  const root = await realpath(directory).catch(() => directory);
  const visited = new Set<string>();
  const tops: [Place, depth: number][] = [[{ path: directory, real: root }, 0]];

  async function visit(place: Place, depth: number): Promise<void> {
    if (depth > MAX_DEPTH || visited.has(place.real)) return;
    visited.add(place.real);
    const status = await stat(place.real).catch(() => undefined);
    if (!status?.isDirectory()) return;
    const folder = { ...place, device: status.dev };
    tree.folders.push(folder);
    const { folders, links } = await enter(folder, status);
    for (const name of folders) await visit(placeIn(folder, name), depth + 1);
    for (const link of links.map((name) => placeIn(folder, name))) {
      const real = await followLink(link.real, root);
      if (real === undefined) continue;
      tree.linkTargets.add(real);
      tops.push([{ path: link.path, real }, depth + 1]);
    }
  }

  // Links come last, so that a folder which also has a plain path is known by that.
  for (const [folder, depth] of tops) await visit(folder, depth);
  return tree;
}

export async function walk(directory: string): Promise<Tree> {
  const files: Place[] = [];
  const tree = await walkFolders(directory, async (folder) => {
    const contents = await readFolder(folder.real);
    for (const name of contents.files.sort()) files.push(placeIn(folder, name));
    return contents;
  });
  return { ...tree, files };
}

/** The real path of a file below `root`, by the same rules as the walk. A link to a file must stay inside `root`. */
export async function resolveUnder(root: string, names: readonly string[]): Promise<string | undefined> {
  let real: string | undefined = root;
  for (const [index, name] of names.entries()) {
    const plain: string = join(real, name);
    if ((await realpath(plain).catch(() => undefined)) === plain) real = plain;
    else {
      real = await followLink(plain, root);
      if (real === undefined || (index === names.length - 1 && !isWithin(real, root))) return undefined;
    }
  }
  return real;
}

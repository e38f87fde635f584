/** Walks the directory of recordings. Links to folders are followed, and links to files are not. */
import { readdir, realpath, stat } from 'node:fs/promises';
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

const MAX_DEPTH = 16;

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

/** Each folder is visited once, however many paths lead to it. Names that start with a dot are passed over. */
export async function walk(directory: string): Promise<Tree> {
  const tree: Tree = { files: [], folders: [], linkTargets: new Set() };
  const root = await realpath(directory).catch(() => directory);
  const visited = new Set<string>();
  const tops: [Place, depth: number][] = [[{ path: directory, real: root }, 0]];

  async function visit(folder: Place, depth: number): Promise<void> {
    if (depth > MAX_DEPTH || visited.has(folder.real)) return;
    visited.add(folder.real);
    const status = await stat(folder.real).catch(() => undefined);
    if (!status?.isDirectory()) return;
    tree.folders.push({ ...folder, device: status.dev });
    const entries = await withDescriptors(() => readdir(folder.real, { withFileTypes: true })).catch(
      (error: unknown) => (shortageOf(error) ? Promise.reject(error) : []),
    );
    for (const entry of entries.filter(({ name }) => !name.startsWith('.'))) {
      const place = { path: join(folder.path, entry.name), real: join(folder.real, entry.name) };
      if (entry.isFile()) tree.files.push(place);
      else if (entry.isDirectory()) await visit(place, depth + 1);
      else if (entry.isSymbolicLink()) {
        const real = await followLink(place.real, root);
        if (real === undefined) continue;
        tree.linkTargets.add(real);
        tops.push([{ path: place.path, real }, depth + 1]);
      }
    }
  }

  // Links come last, so that a folder which also has a plain path is known by that.
  for (const [folder, depth] of tops) await visit(folder, depth);
  return tree;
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

/** A timeline of recordings that may lie on several nodes and in the archive. */
import { AsfrecError, isError, messageOf } from '../../../src/errors.js';
import { type Opener, withOpened } from '../../../src/io/file.js';
import { type OpenOptions, Recording } from '../../../src/reader/recording.js';
import { coverOf } from '../../../src/replay/cover.js';
import { infoOf, Playlist, type RecordingInfo } from '../../../src/replay/playlist.js';
import { readEach } from '../../disk/library.js';
import { hasGone } from '../../disk/walk.js';
import { isOnNode, isRemote, type Locations, openerFor, type RemoteAccess } from './locations.js';

export interface NodeFile extends Locations {
  /** The node that recorded it, in a cluster. */
  node?: string | undefined;
}

export const spansNodes = (files: readonly NodeFile[]): boolean => new Set(files.map(({ node }) => node)).size > 1;

/** Takes the nodes that do not answer out of the files' locations, unless that leaves no file. */
export async function avoidingDeadNodes<F extends NodeFile>(files: F[], { token }: RemoteAccess): Promise<F[]> {
  const samples = new Map(files.filter(({ file }) => isOnNode(file)).map(({ node, file }) => [node, file]));
  if (samples.size === 0) return files;
  const { answers } = await import('../../remote/nodes.js');
  const dead = new Set<string | undefined>();
  await Promise.all([...samples].map(async ([node, url]) => (await answers(url, token)) || dead.add(node)));
  const left = files.flatMap((each) => {
    if (!dead.has(each.node) || !isOnNode(each.file)) return each;
    const [file, ...fallbacks] = each.fallbacks ?? [];
    return file === undefined ? [] : { ...each, file, fallbacks };
  });
  return left.length > 0 ? left : files;
}

/**
 * Reads something from each file, and keeps their order. A file that retention has just deleted is left out. So is one
 * that is out of reach, since another copy may cover its time, unless that leaves nothing.
 */
export async function readReachable<F extends Locations, T>(
  files: readonly F[],
  read: (file: F) => Promise<T>,
  warn?: (message: string) => void,
): Promise<T[]> {
  const results = new Map<F, T>();
  const failures: unknown[] = [];
  await readEach(files, async (each) => {
    try {
      results.set(each, await read(each));
    } catch (error) {
      if (isError(error, 'BUSY') || isError(error, 'NOTHING')) failures.push(error);
      else if (isRemote(each.file) || !(await hasGone(each.file))) throw error;
    }
  });
  if (failures.length > 0) {
    if (results.size === 0) throw failures[0];
    warn?.(`${failures.length} of ${files.length} files are out of reach: ${messageOf(failures[0])}`);
  }
  return files.flatMap((each) => results.get(each) ?? []);
}

/** Calls share a session's name, and may overlap. Spliced together, they would put one caller into another's call. */
export function requireOneCall(infos: readonly RecordingInfo[]): void {
  const calls = new Set(infos.flatMap(({ call }) => call?.id ?? [])).size;
  if (calls > 1)
    throw new AsfrecError(
      'USAGE',
      `these recordings are ${calls} separate calls, not one timeline; name one recording`,
    );
}

const infoAt = (file: string, open: Opener): Promise<RecordingInfo> =>
  withOpened(file, async (source) => infoOf(file, await Recording.open(source)), open);

/** Copies are merged. Returns undefined if none of the files is left. */
export async function playlistOf(
  files: readonly NodeFile[],
  access: RemoteAccess,
  warn: (message: string) => void,
  options: OpenOptions = {},
): Promise<Playlist | undefined> {
  const open = openerFor(files, access);
  const infos = await readReachable(files, ({ file }) => infoAt(file, open), warn);
  if (infos.length === 0) return undefined;
  requireOneCall(infos);
  const playlist = await Playlist.of(infos, { ...options, open });
  // A camera may give each node packets of its own. Those cannot be merged, and must not all be played in turn.
  const cover = playlist.copies === 1 && spansNodes(files) ? coverOf(infos) : undefined;
  return cover
    ? new Playlist(
        cover.files.map(({ info }) => info),
        { ...options, open },
      )
    : playlist;
}

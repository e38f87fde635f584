/** From a row to the places where its file can be read. */
import { join } from 'node:path';
import { AsfrecError } from '../../src/errors.js';
import type { NodeFile } from './reading/playlist.js';
import { ARCHIVE_FOLDER, type FileRow } from './store.js';

export type Located = NodeFile & Pick<FileRow, 'path' | 'bytes' | 'modifiedMs' | 'startMs' | 'endMs' | 'error'>;

/** `local=1` keeps the other node from passing the request on, so a wrong URL cannot make a loop. */
function urlOnNode({ nodeUrl, node = '', path }: FileRow): string | undefined {
  const [encoded, query] = [
    path.split('/').map(encodeURIComponent).join('/'),
    new URLSearchParams({ node, local: '1' }),
  ];
  return nodeUrl && `${nodeUrl.replace(/\/$/, '')}/api/recordings/${encoded}?${query}`;
}

/** A node's disk comes before the archive. Undefined if it is only on a node that serves no HTTP. */
export function locate(row: FileRow, directory: string, ownNode: string | undefined): Located | undefined {
  const { folder, path, node, archive, bytes, modifiedMs, startMs, endMs, error } = row;
  const onDisk = node === ownNode ? join(directory, path) : urlOnNode(row);
  const [file, ...fallbacks] = [folder === ARCHIVE_FOLDER ? undefined : onDisk, archive].flatMap((each) => each ?? []);
  return file === undefined ? undefined : { file, fallbacks, node, path, bytes, modifiedMs, startMs, endMs, error };
}

export function unreachable({ node }: FileRow): AsfrecError {
  return new AsfrecError('BUSY', `it is only on the node "${node}", which has no "url" in its "cluster"`);
}

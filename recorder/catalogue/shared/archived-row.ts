import { isError, messageOf } from '../../../src/errors.js';
import { withOpened } from '../../../src/io/file.js';
import { Recording } from '../../../src/reader/recording.js';
import type { ArchivedFile } from '../../archive/contents.js';
import type { StoreAccess } from '../../archive/open.js';
import { detailsOf } from '../read-row.js';
import { openerFor } from '../reading/locations.js';
import { NO_QUALITY, type Row } from '../store.js';
import { archiveKey } from './archive-store.js';

/** An archived file's row, from its header. It throws if the store fails, and not if the file is damaged. */
export async function readArchivedRow(file: ArchivedFile, store: StoreAccess | undefined): Promise<Row> {
  const { url, path, bytes, modifiedMs } = file;
  let error: string | null = null;
  const header = await withOpened(url, (source) => Recording.open(source), openerFor([], { store })).catch(
    (failure: unknown) => {
      if (isError(failure, 'BUSY') || isError(failure, 'NOTHING')) throw failure;
      error = messageOf(failure).replace(`${url}: `, '');
      return undefined;
    },
  );
  const [startMs, durationMs] = header ? [header.metadata.startUs / 1000, header.durationMs] : [modifiedMs, 0];
  return {
    ...archiveKey(path),
    path,
    bytes,
    modifiedMs,
    startMs,
    endMs: startMs + durationMs,
    durationMs,
    session: header?.metadata.own('name') ?? null,
    isOwn: false,
    error,
    ...detailsOf(header),
    quality: NO_QUALITY,
    archive: url,
  };
}

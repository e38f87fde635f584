import type { Stats } from 'node:fs';
import { callOf } from '../../src/asf-mapping/call-records.js';
import { RECORD } from '../../src/asf-mapping/format.js';
import type { Recording } from '../../src/reader/recording.js';
import { formatName } from '../../src/sdp/payload-format.js';
import { readEntry } from '../disk/entry.js';
import type { Place } from '../disk/walk.js';
import { type FileKey, NO_QUALITY, type Row } from './store.js';

const MAX_CODECS = 16;

export function detailsOf(header: Recording | undefined): Pick<Row, 'title' | 'format' | 'codecs' | 'call'> {
  const metadata = header?.metadata;
  return {
    title: metadata?.value(RECORD.title) ?? null,
    format: header?.format ?? null,
    codecs: [...new Set(metadata?.rtpStreams.map(({ format }) => formatName(format)))].slice(0, MAX_CODECS),
    call: (metadata && callOf(metadata)) ?? null,
  };
}

/** A file's row, from its header. */
export async function readRow(directory: string, key: FileKey, place: Place, status: Stats): Promise<Row> {
  const { entry, header } = await readEntry(directory, place, status, { blocking: true });
  const { path, bytes, modifiedMs, endMs, session = null, isOwn, recording, error = null } = entry;
  return {
    ...key,
    path,
    bytes,
    modifiedMs,
    startMs: recording?.startMs ?? modifiedMs,
    endMs,
    durationMs: recording?.durationMs ?? 0,
    session,
    isOwn,
    error,
    ...detailsOf(header),
    quality: header ? null : NO_QUALITY,
  };
}

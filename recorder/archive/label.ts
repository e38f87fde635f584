/** The metadata with which asfrec marks what it uploads. */
import { createHash } from 'node:crypto';

export interface Label {
  /** Under the directory of the node that recorded it. */
  path: string;
  node: string | undefined;
  sha256: string;
  modifiedMs: number;
  endMs: number;
}

const FIELD = 'x-amz-meta-asfrec-';

export const shortHash = (...values: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 32);

/** Headers carry only ASCII, and 2 KB of metadata has no room for a long path with percent signs. */
const encoded = (text: string): string => Buffer.from(text).toString('base64url');
const decoded = (text: string): string => Buffer.from(text, 'base64url').toString();

export function headersOf(key: string, { path, node, sha256, modifiedMs, endMs }: Label): Record<string, string> {
  return {
    'content-type': 'video/x-ms-asf',
    [`${FIELD}key`]: shortHash(key),
    [`${FIELD}path`]: encoded(path),
    ...(node && { [`${FIELD}node`]: encoded(node) }),
    [`${FIELD}sha256`]: sha256,
    [`${FIELD}modified`]: `${modifiedMs}`,
    [`${FIELD}end`]: `${endMs}`,
  };
}

/** Undefined unless asfrec uploaded the object under this same key. A copy keeps the metadata, but is someone else's. */
export function labelIn(key: string, headers: Headers): Label | undefined {
  const field = (name: string): string => headers.get(FIELD + name) ?? '';
  const [modifiedMs, endMs] = [Number.parseFloat(field('modified')), Number.parseFloat(field('end'))];
  if (field('key') !== shortHash(key) || !Number.isFinite(modifiedMs + endMs)) return undefined;
  const node = decoded(field('node')) || undefined;
  return { path: decoded(field('path')), node, sha256: field('sha256'), modifiedMs, endMs };
}

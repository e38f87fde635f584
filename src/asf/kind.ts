import { AsfrecError } from '../errors.js';
import type { ByteSource } from '../io/store.js';
import { DRAFT_HEADER } from './draft/header.js';
import { decode, guid } from './fields.js';
import { PLAYABLE_HEADER } from './playable/header.js';

export type AsfKind = 'draft' | 'playable';

export async function asfKindOf(source: ByteSource): Promise<AsfKind | undefined> {
  const head = await source.read(0, 16);
  const id = head.length === 16 && decode(guid, head);
  return id === DRAFT_HEADER.id ? 'draft' : id === PLAYABLE_HEADER.id ? 'playable' : undefined;
}

export async function requireAsf(source: ByteSource): Promise<AsfKind> {
  const kind = await asfKindOf(source);
  if (!kind) throw new AsfrecError('UNSUPPORTED', source.size === 0 ? 'the file is empty' : 'not an ASF file');
  return kind;
}

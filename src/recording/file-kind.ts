import { DRAFT_HEADER } from '../asf/draft/header.js';
import { decode, guid } from '../asf/fields.js';
import { AsfrecError } from '../errors.js';
import type { ByteSource } from '../io/store.js';

export async function requireDraft(source: ByteSource): Promise<void> {
  const head = await source.read(0, 16);
  if (head.length === 16 && decode(guid, head) === DRAFT_HEADER.id) return;
  throw new AsfrecError('UNSUPPORTED', source.size === 0 ? 'the file is empty' : 'not an ASF file');
}

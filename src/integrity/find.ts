/** Finds a file's Integrity Object, also when the objects that lead to it are damaged. */
import { DRAFT_DATA_ID } from '../asf/draft/header.js';
import { encode, guid } from '../asf/fields.js';
import { extentsFrom, OBJECT_HEAD_BYTES, objectHead } from '../asf/objects.js';
import { type ByteSource, CHUNK_BYTES } from '../io/store.js';
import { DESCRIPTOR_BYTES, INTEGRITY_ID, Layout } from './layout.js';

/** More than the largest indexes, which are all that follows the object. */
const NEAR_END_BYTES = 16 * 1024 * 1024;

/** Unless it `isThorough`, it searches only a file whose objects do not add up, and only near the end. */
export async function findLayout(source: ByteSource, isThorough = false): Promise<Layout | undefined> {
  const objects = await extentsFrom(source, 0);
  const ends = objects.map(({ position, size }) => position + size);
  // A draft file that was finished on a full disk has the object at the end of its header.
  const places = [...ends.slice(1).map((end) => end + OBJECT_HEAD_BYTES), (ends[0] ?? 0) - DESCRIPTOR_BYTES];
  for (const place of places) {
    const layout = place >= 0 && Layout.decode(await source.read(place, DESCRIPTOR_BYTES), place);
    if (layout) return layout;
  }
  if (isThorough) return search(source, 0);
  const addsUp = ends.at(-1) === source.size && !objects.some(({ id }) => id === INTEGRITY_ID);
  const isLive = (await source.read(ends[0] ?? 0, OBJECT_HEAD_BYTES)).equals(objectHead(DRAFT_DATA_ID, 0));
  return addsUp || isLive ? undefined : search(source, Math.max(0, source.size - NEAR_END_BYTES));
}

async function search(source: ByteSource, from: number): Promise<Layout | undefined> {
  const id = encode(guid, INTEGRITY_ID);
  const spare = Buffer.allocUnsafeSlow(Math.min(source.size, CHUNK_BYTES + DESCRIPTOR_BYTES));
  for (let end = source.size; end > from; end -= CHUNK_BYTES) {
    const start = Math.max(from, end - CHUNK_BYTES);
    const bytes = await source.read(start, end - start + DESCRIPTOR_BYTES, spare);
    for (let at = bytes.indexOf(id); at >= 0; at = bytes.indexOf(id, at + 1)) {
      const layout = Layout.decode(bytes.subarray(at), start + at);
      if (layout) return layout;
    }
  }
  return undefined;
}

import { viewOf } from './writer.js';

/** XORs `bytes` into the start of `target`, which must be at least as long. */
export function xorInto(target: Uint8Array, bytes: Uint8Array): void {
  const to = viewOf(target);
  const from = viewOf(bytes);
  let at = 0;
  for (const last = bytes.length - 4; at <= last; at += 4)
    to.setInt32(at, to.getInt32(at, true) ^ from.getInt32(at, true), true);
  for (; at < bytes.length; at++) to.setUint8(at, to.getUint8(at) ^ from.getUint8(at));
}

/** The replay map: a whole draft file, minus the bytes that the playable file's frames hold. See docs/format.md. */
import { type Guid, list, sized, struct, text, u8, u16, u32, type ValueOf } from '../asf/fields.js';

export const MAP_ID: Guid = 'bc2ae486-045e-47f8-bf8c-8ee270ffd1c5';
export const MAP_VERSION = 1;

export const MAP_HEAD = struct({ version: u16, blocks: u32, outcomesBytes: u32 });
export const MAP_HEAD_BYTES = 10;

/** What became of a draft stream: the playable stream that it is in, or else 0 and the reason. */
const outcome = struct({ stream: u16, playsAs: u8, reason: sized(u16, text('utf8', 1, '')) });
export type Outcome = ValueOf<typeof outcome>;
export const OUTCOMES = sized(u16, list(outcome));

/** For each block, and once more for the end: where it starts in the draft file, and among the blocks. */
export const TABLE_ENTRY_BYTES = 16;

/** The low two bits of a copy's length. 1 to 3 take bytes from a frame, and reverse each group of that many. */
export const COPY_WITHIN_BLOCK = 0;

/** Small differences of either sign as small unsigned numbers. */
export function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

export function unzigzag(code: number): number {
  return code % 2 === 1 ? -(code + 1) / 2 : code / 2;
}

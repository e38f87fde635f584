import type { Span } from '../../io/span.js';
import type { AudioFormat, Sound } from '../codec.js';

/** Enough for any syntax to tell a frame's length. */
export const MAX_HEADER_BYTES = 7;

/** Audio whose frames begin with a sync word and give their own length. The functions may throw `MALFORMED`. */
export interface AudioSyntax {
  syncByte: number;
  /** The length of the frame that begins here. */
  frameBytes(rest: Span): number;
  /** Returns a reader of one stream's frames. */
  open(): (frame: Span) => Sound[];
}

/** Makes a format only when `key` changes, so that frames of one format share it. */
export function formatCache(): (key: number, make: () => AudioFormat) => AudioFormat {
  let latest: { key: number; format: AudioFormat } | undefined;
  return (key, make) => {
    if (latest?.key !== key) latest = { key, format: make() };
    return latest.format;
  };
}

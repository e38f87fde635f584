/**
 * Mediabunny writes only the codecs that browsers have. Matroska stores the frames of MPEG video and of MPEG audio's
 * first two layers just as they are, so they are written as a codec that Mediabunny knows, and the track is then renamed.
 */
import type { ByteStore } from '../io/store.js';

/** The header is far shorter, even with the most tracks that an export holds. */
const MAX_HEADER_BYTES = 1024 * 1024;
/** The CodecID element. Its length follows in one byte, with the top bit set. */
const CODEC_ID = 0x86;

export interface CodecIds {
  written: string;
  /** No longer than `written`. A string in Matroska may be padded with zeros. */
  wanted: string;
}

/** `tracks` are in the file's order, and include every track that was written under one of their ids. */
export async function renameCodecs(file: ByteStore, tracks: readonly CodecIds[]): Promise<void> {
  if (tracks.every(({ written, wanted }) => written === wanted)) return;
  const header = await file.read(0, Math.min(file.size, MAX_HEADER_BYTES));
  let at = 0;
  for (const { written, wanted } of tracks) {
    const element = Buffer.concat([Buffer.of(CODEC_ID, 0x80 | written.length), Buffer.from(written)]);
    const found = header.indexOf(element, at);
    if (found < 0) throw new Error(`the Matroska header has no track of ${written}`);
    at = found + element.length;
    await file.write(Buffer.from(wanted.padEnd(written.length, '\0')), at - written.length);
  }
}

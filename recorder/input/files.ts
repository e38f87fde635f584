/** Reads the small files that describe an input. */
import { createReadStream } from 'node:fs';
import { aboutFile } from '../../src/errors.js';
import { parseSdp, type SessionDescription } from '../../src/sdp/description.js';
import { MAX_SDP_FILE_BYTES } from '../../src/sdp/normalise.js';

/** Reads at most `maxBytes` + 1 bytes, which is enough to tell that the input is too large. It also works on a pipe. */
export async function readStart(path: string, maxBytes: number): Promise<Buffer> {
  return Buffer.concat(await createReadStream(path, { end: maxBytes }).toArray());
}

export function readSdp(path: string): Promise<SessionDescription> {
  return aboutFile(path, async () => parseSdp(await readStart(path, MAX_SDP_FILE_BYTES)));
}

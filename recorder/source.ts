import { createReadStream } from 'node:fs';
import { parseEndpoint } from '../src/address.js';
import { AsfrecError, aboutFile } from '../src/errors.js';
import {
  bareSession,
  describeSessions,
  parseSdp,
  requireSessions,
  type SessionDescription,
} from '../src/sdp/description.js';
import { MOST_SDP_FILE_BYTES } from '../src/sdp/normalise.js';

/** Reads no more than it takes to see that a file is too large. A pipe will do as well as a file. */
export async function readStart(path: string, mostBytes: number): Promise<Buffer> {
  return Buffer.concat(await createReadStream(path, { end: mostBytes }).toArray());
}

export function readSdp(path: string): Promise<SessionDescription> {
  return aboutFile(path, async () => parseSdp(await readStart(path, MOST_SDP_FILE_BYTES)));
}

/** What to record, from the path of an SDP file or from `rtp://HOST:PORT`. */
export async function describeSource(source: string): Promise<SessionDescription> {
  const [, scheme, rest = ''] = /^([a-z]{2,}):\/\/(.*)$/is.exec(source) ?? [];
  if (scheme === undefined) {
    const description = await readSdp(source);
    await aboutFile(source, async () => requireSessions(description));
    return description;
  }
  // VLC writes "listen here" as rtp://@HOST:PORT, and may leave the host out.
  const endpoint = parseEndpoint(rest.replace(/^@/, '').replace(/^:/, '0.0.0.0:').replace(/\/$/, ''));
  if (scheme.toLowerCase() !== 'rtp' || !endpoint?.port) {
    throw new AsfrecError('USAGE', 'the source must be an SDP file or rtp://HOST:PORT');
  }
  return describeSessions([bareSession(endpoint)]);
}

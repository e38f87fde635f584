/** A SIP message's body, which may have several parts (RFC 5621). */
import { headerParameter } from './address.js';
import type { SipMessage } from './message.js';

export interface BodyPart {
  /** In lower case, with no parameters. Empty if the part does not say. */
  type: string;
  bytes: Buffer;
}

const MAX_DEPTH = 3;
const MAX_PARTS = 32;

export function partsOf({ headers, body }: Pick<SipMessage, 'headers' | 'body'>): BodyPart[] {
  return split(headers.get('content-type') ?? '', body, 0).slice(0, MAX_PARTS);
}

/** The first part that is an SDP, by its type or by its first line. */
export function sdpOf(message: Pick<SipMessage, 'headers' | 'body'>): Buffer | undefined {
  const isSdp = ({ type, bytes }: BodyPart): boolean =>
    type === 'application/sdp' || /^\s*v=0/.test(bytes.toString('latin1', 0, 16));
  return partsOf(message).find(isSdp)?.bytes;
}

function split(contentType: string, bytes: Buffer, depth: number): BodyPart[] {
  const type = (contentType.split(';')[0] as string).trim().toLowerCase();
  const boundary = headerParameter(contentType, 'boundary');
  if (!type.startsWith('multipart/') || !boundary || depth >= MAX_DEPTH)
    return bytes.length > 0 ? [{ type, bytes }] : [];
  const [, ...parts] = `\n${bytes.toString('latin1')}`.split(`\n--${boundary}`, MAX_PARTS + 1);
  return parts.flatMap((part) => {
    const blank = /\n\r?\n/.exec(part);
    if (!blank || part.startsWith('--')) return [];
    const own = /^content-type[ \t]*:(.*)/im.exec(part.slice(0, blank.index).replace(/\r?\n[ \t]+/g, ' '))?.[1] ?? '';
    return split(own, Buffer.from(part.slice(blank.index + blank[0].length).replace(/\r$/, ''), 'latin1'), depth + 1);
  });
}

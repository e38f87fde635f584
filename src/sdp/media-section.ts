import { isIP } from 'node:net';
import { type MediaDescription, parse } from 'sdp-transform';
import { addressToBytes, bytesToAddress, canonicalAddress, isMulticast } from '../address.js';
import { LIMITS } from '../limits.js';
import { type MasterKey, readKeys } from '../srtp/keys.js';
import { isPayloadType, readFormats } from './media-formats.js';
import { withoutSecrets } from './normalise.js';
import type { PayloadFormat } from './payload-format.js';

/** RFC 4570. */
export interface SourceFilter {
  mode: 'incl' | 'excl';
  /** The group that it applies to, or `*`. */
  destination: string;
  sources: string[];
}

/** An `m=` line and what belongs to it, with the session level's defaults filled in. */
export interface MediaSection {
  /** The `m=` line itself, for messages. */
  line: string;
  media: string;
  protocol: string;
  ports: number[];
  addresses: string[];
  formats: PayloadFormat[];
  filters: SourceFilter[];
  language: string | undefined;
  title: string | undefined;
  mid: string | undefined;
  keys: MasterKey[];
  /** It has no keys or passwords. */
  attributes: Partial<MediaDescription>;
}

/** The values of all lines that start with `prefix`. `sdp-transform` keeps only the last of most. */
export function valuesOf(lines: readonly string[], prefix: string): string[] {
  return lines.filter((line) => line.startsWith(prefix)).map((line) => line.slice(prefix.length));
}

export function isRtpProtocol(protocol: string): boolean {
  return /(^|\/)RTP(\/|$)/.test(protocol);
}

export function readMediaSection(
  [line = '', ...lines]: readonly string[],
  sessionLines: readonly string[],
  warn: (message: string) => void,
): MediaSection {
  const inherited = (prefix: string): string[] => {
    const own = valuesOf(lines, prefix);
    return own.length > 0 ? own : valuesOf(sessionLines, prefix);
  };
  const [media = '', portSpec = '', protocol = '', ...listed] = line.slice(2).split(' ');
  const [port = Number.NaN, portCount = 1] = portSpec.split('/').map(Number);
  const payloadTypes = listed.map(Number).filter(isPayloadType);
  const attributes = parse(['m=-', ...withoutSecrets(lines)].join('\n')).media[0] ?? {};
  const sessionSize = sessionLines.filter((each) => each.startsWith('a=x-dimensions:')).slice(0, 1);
  return {
    line,
    media: media.slice(0, 64),
    protocol: protocol.slice(0, 64),
    ports: counting(portCount, (i) => port + 2 * i),
    addresses: inherited('c=').slice(0, MAX_LAYERS).flatMap(readConnection).slice(0, MAX_LAYERS),
    formats: isRtpProtocol(protocol)
      ? readFormats(media.slice(0, 64), payloadTypes, [...lines, ...sessionSize], (text) => warn(`${line}: ${text}`))
      : [],
    filters: inherited('a=source-filter:').slice(0, MAX_LAYERS).flatMap(readSourceFilter),
    language: inherited('a=lang:')[0],
    title: valuesOf(lines, 'i=')[0],
    mid: valuesOf(lines, 'a=mid:')[0]?.replace(/;$/, ''),
    keys: readKeys(inherited('a=crypto:'), (text) => warn(`${line}: ${text}`)),
    attributes,
  };
}

/** One more than the limit, so that a count beyond it is noticed. */
export const MAX_LAYERS = LIMITS.layers + 1;

function counting<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count >= 1 ? Math.min(count, MAX_LAYERS) : 1 }, (_, i) => make(i));
}

/** `IN IP4 224.2.1.1/ttl/count` or `IN IP6 ff15::1/count` (RFC 8866, 5.7). */
function readConnection(value: string): string[] {
  const [first = '', ...suffixes] = (value.split(' ')[2] ?? '').split('/');
  const address = canonicalAddress(first.replace(/^\[(.*)\]$/, '$1').toLowerCase());
  if (!isIP(address) || !isMulticast(address)) return /^[\w.:%-]{1,255}$/.test(address) ? [address] : [];
  return counting(Number(suffixes[isIP(address) === 4 ? 1 : 0]), (i) => (i === 0 ? address : addressAfter(address, i)));
}

function addressAfter(address: string, steps: number): string {
  const bytes = addressToBytes(address) as Buffer;
  bytes.writeUInt32BE((bytes.readUInt32BE(bytes.length - 4) + steps) >>> 0, bytes.length - 4);
  return bytesToAddress(bytes);
}

function readSourceFilter(value: string): SourceFilter[] {
  const [mode, , , destination = '', ...sources] = value.split(' ');
  if (mode !== 'incl' && mode !== 'excl') return [];
  const group = canonicalAddress(destination.replace(/\/.*/, ''));
  return [{ mode, destination: group, sources: sources.map(canonicalAddress) }];
}

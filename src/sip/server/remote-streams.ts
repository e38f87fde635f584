/** The `m=` lines of a peer's offer or answer (RFC 3264), as a side that only receives needs them. */
import { AsfrecError } from '../../errors.js';
import { type MediaSection, readMediaSection, valuesOf } from '../../sdp/media-section.js';
import { normaliseSdp } from '../../sdp/normalise.js';
import { type MasterKey, readKeys } from '../../srtp/keys.js';

/** An SDP with more `m=` lines is refused. */
export const MAX_MEDIA_LINES = 64;
/** Later lines are declined, since each takes two ports. */
export const MAX_STREAMS = 16;

const DIRECTIONS = ['sendrecv', 'sendonly', 'recvonly', 'inactive'] as const;

export interface RemoteStream {
  section: MediaSection;
  /** The lines that our description repeats. */
  echoed: string[];
  /** RFC 4574. Metadata names a stream by it. */
  label: string | undefined;
  direction: (typeof DIRECTIONS)[number];
  /** The first `a=crypto` line that can be used (RFC 4568, 5.1.2). */
  crypto: { tag: string; suite: string; keys: MasterKey[] } | undefined;
  /** Why it cannot be recorded, although the peer wants to send it. */
  refusal: string | undefined;
  isAccepted: boolean;
}

export function isSending({ direction }: RemoteStream): boolean {
  return direction === 'sendrecv' || direction === 'sendonly';
}

/** There may be none: a recording session can begin before its media (RFC 7866, 7.1.1.1). */
export function readRemoteStreams(sdp: Uint8Array | string): RemoteStream[] {
  const lines = normaliseSdp(sdp, ignore);
  const starts = lines.flatMap((line, index) => (line.startsWith('m=') ? [index] : []));
  if (starts.length === 0 && !lines.includes('v=0')) throw new AsfrecError('BAD_SDP', 'its SDP cannot be read');
  if (starts.length > MAX_MEDIA_LINES)
    throw new AsfrecError('LIMIT', `its SDP has more than the limit of ${MAX_MEDIA_LINES} m= lines`);
  const sessionLines = lines.slice(0, starts[0]);
  return starts.map((start, index) => readStream(lines.slice(start, starts[index + 1]), sessionLines, index));
}

function ignore(): void {}

function readStream(lines: string[], sessionLines: string[], index: number): RemoteStream {
  const section = readMediaSection(lines, sessionLines, ignore);
  const directionIn = (some: string[]): RemoteStream['direction'] | undefined =>
    DIRECTIONS.find((each) => some.includes(`a=${each}`));
  const direction = directionIn(lines) ?? directionIn(sessionLines) ?? 'sendrecv';
  const crypto = chooseCrypto([...valuesOf(lines, 'a=crypto:'), ...valuesOf(sessionLines, 'a=crypto:')]);
  const isOff = section.ports[0] === 0;
  const refusal = isOff ? undefined : whyRefused(section, crypto !== undefined, index);
  return {
    section,
    echoed: lines.filter((line) => /^a=((rtpmap|fmtp|label|mid):|rtcp-mux$)/.test(line)),
    label: valuesOf(lines, 'a=label:')[0],
    // The address 0.0.0.0 is RFC 2543's way to say that nothing is to be sent to it.
    direction: direction === 'sendrecv' && section.addresses[0] === '0.0.0.0' ? 'sendonly' : direction,
    crypto,
    refusal,
    isAccepted: !isOff && !refusal,
  };
}

function chooseCrypto(values: readonly string[]): RemoteStream['crypto'] {
  for (const value of values) {
    const [tag = '', suite = ''] = value.split(' ');
    const keys = readKeys([value], ignore);
    if (keys.length > 0) return { tag, suite, keys };
  }
  return undefined;
}

function whyRefused({ protocol, formats }: MediaSection, hasKey: boolean, index: number): string | undefined {
  if (index >= MAX_STREAMS) return `is beyond the limit of ${MAX_STREAMS} streams`;
  if (/\bD?TLS\b/.test(protocol)) return 'needs DTLS, and only keys in a=crypto are supported';
  if (!/^RTP\/S?AVPF?$/.test(protocol)) return 'is not RTP over UDP';
  if (protocol.includes('SAVP') && !hasKey) return 'is SRTP with no a=crypto line that can be used';
  return formats.length === 0 ? 'lists no payload type' : undefined;
}

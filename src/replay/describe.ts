import { isIPv6 } from 'node:net';
import { type Endpoint, isMulticast } from '../address.js';
import type { StoredSession } from '../asf-mapping/records.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { groupBy } from '../collections.js';
import { joinLines } from '../sdp/normalise.js';
import { formatAttributes, type PayloadFormat } from '../sdp/payload-format.js';

export interface Destination {
  rtp: Endpoint;
  rtcp: Endpoint;
}

/** Without a port, sessions keep their recorded ones. With one they go to PORT, PORT+2 and so on. */
export function destinationsOf(
  sessions: readonly StoredSession[],
  address: string,
  firstPort: number | undefined,
): Destination[] {
  return sessions.map(({ rtp, rtcp }, index) => {
    const port = firstPort === undefined ? rtp.port : firstPort + 2 * index;
    const isMuxed = rtp.port !== 0 && rtcp.port === rtp.port && rtcp.address === rtp.address;
    const rtcpPort = firstPort === undefined ? rtcp.port : isMuxed ? port : port + 1;
    return { rtp: { address, port }, rtcp: { address, port: rtcpPort } };
  });
}

/** Text from a file or the network, made safe for one line of an SDP. */
function sdpText(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ');
}

/** The lines above the first `m=`. */
function sdpHead(title: string | undefined, address: string, ttl: number): string[] {
  const family = isIPv6(address) ? 'IP6' : 'IP4';
  const scope = family === 'IP4' && isMulticast(address) ? `/${ttl}` : '';
  const origin = family === 'IP4' ? '127.0.0.1' : '::1';
  return [
    'v=0',
    `o=- 0 0 IN ${family} ${origin}`,
    `s=${sdpText(title ?? '-')}`,
    `c=IN ${family} ${address}${scope}`,
    't=0 0',
  ];
}

/** An `m=` line and the attributes of its formats. If two formats share a payload type, the first is used. */
function sdpMedia(media: string, port: number, profile: string, formats: readonly PayloadFormat[]): string[] {
  const distinct = [...groupBy(formats, ({ payloadType }) => payloadType).values()].map(
    ([first]) => first as PayloadFormat,
  );
  const types = distinct.map(({ payloadType }) => payloadType).join(' ');
  return [`m=${media} ${port} RTP/${profile} ${types}`, ...distinct.flatMap(formatAttributes)].map(sdpText);
}

/** The SDP with which to receive a replay. It lists what the recording holds, not all that was on offer. */
export function describeReplay(
  title: string | undefined,
  streams: readonly RtpStream[],
  destinations: readonly Destination[],
  ttl: number,
): string {
  const lines = sdpHead(title, destinations[0]?.rtp.address ?? '0.0.0.0', ttl);
  const bySession = groupBy(streams, ({ session }) => session);
  const bundles: string[] = [];
  const sections = destinations.flatMap(({ rtp, rtcp }, session) => {
    const kinds = [...groupBy(bySession.get(session) ?? [], ({ format }) => format.media)];
    const mids = kinds.length > 1 ? kinds.map(([media]) => sdpText(`${media}${session}`)) : [];
    if (mids.length > 0) bundles.push(`a=group:BUNDLE ${mids.join(' ')}`);
    return kinds.flatMap(([media, members], i) => [
      ...sdpMedia(
        media,
        rtp.port,
        members[0]?.encrypted ? 'SAVP' : 'AVP',
        members.map(({ format }) => format),
      ),
      ...(rtcp.port === rtp.port ? ['a=rtcp-mux'] : rtcp.port === rtp.port + 1 ? [] : [`a=rtcp:${rtcp.port}`]),
      ...(mids[i] ? [`a=mid:${mids[i]}`] : []),
    ]);
  });
  return joinLines([...lines, ...bundles, ...sections]);
}

/** The SDP with which an RTSP server answers DESCRIBE. */
export function describeTracks(
  title: string | undefined,
  tracks: readonly { media: string; formats: PayloadFormat[] }[],
  range: string,
): string {
  const sections = tracks.flatMap(({ media, formats }, i) => [
    ...sdpMedia(media, 0, 'AVP', formats),
    `a=control:trackID=${i}`,
  ]);
  return joinLines([...sdpHead(title, '0.0.0.0', 0), 'a=control:*', `a=range:${range}`, ...sections]);
}

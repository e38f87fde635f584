import { isIP } from 'node:net';
import { canonicalAddress, type Endpoint, formatEndpoint, isMulticast } from '../address.js';
import { AsfrecError } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { MasterKey } from '../srtp/keys.js';
import { withUnicodeCharset } from './charset.js';
import { isRtpProtocol, type MediaSection, readMediaSection, type SourceFilter, valuesOf } from './media-section.js';
import { joinLines, normaliseSdp, withoutSecrets } from './normalise.js';
import { formatKey, type PayloadFormat } from './payload-format.js';

/** An address and port that RTP goes to (RFC 3550, 3). Bundled media sections share one. */
export interface RtpSession {
  media: string;
  rtp: Endpoint;
  /** Equal to `rtp` when the two are multiplexed. */
  rtcp: Endpoint;
  /** `AVP`, `SAVPF` and so on; empty if unknown. */
  profile: string;
  formats: PayloadFormat[];
  filter?: Omit<SourceFilter, 'destination'> | undefined;
  /** For SRTP. Any of them may be the one in use. */
  keys: MasterKey[];
  /** RFC 5576's `a=ssrc-group`, for retransmission (`FID`) and duplication (`DUP`). */
  ssrcGroups: { semantics: string; ssrcs: number[] }[];
  /** Under `a=group:DUP`: the place of the group's first session, into which the others are merged. */
  duplicates?: number | undefined;
  sections: MediaSection[];
}

export interface SessionDescription {
  /** The SDP in normal form, without its secrets. */
  text: string;
  title?: string | undefined;
  info?: string | undefined;
  /** The language of the description itself. */
  language?: string | undefined;
  /** The normalised lines above the first `m=`. */
  sessionLines: string[];
  sections: MediaSection[];
  sessions: RtpSession[];
  skipped: { line: string; reason: string }[];
  warnings: string[];
}

export function parseSdp(input: Uint8Array | string): SessionDescription {
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  const lines = normaliseSdp(input, warn);
  const starts = lines.flatMap((line, index) => (line.startsWith('m=') ? [index] : []));
  if (starts.length === 0) {
    throw new AsfrecError(
      'BAD_SDP',
      lines.includes('v=0') ? 'nothing to record: the SDP has no m= line' : 'not an SDP file',
    );
  }
  const sessionLines = lines.slice(0, starts[0]);
  for (const type of ['s=', 't=']) if (valuesOf(sessionLines, type).length === 0) warn(`there is no ${type} line`);
  const sections = starts.map((start, i) => readMediaSection(lines.slice(start, starts[i + 1]), sessionLines, warn));
  const { sessions, skipped } = findSessions(sections, groupsOf(sessionLines, 'BUNDLE'), warn);
  markDuplicates(sessions, groupsOf(sessionLines, 'DUP'));
  const title = valuesOf(sessionLines, 's=')[0];
  return {
    text: joinLines(withUnicodeCharset(withoutSecrets(lines))),
    title: title === '-' ? undefined : title || undefined,
    info: valuesOf(sessionLines, 'i=')[0],
    language: valuesOf(sessionLines, 'a=sdplang:')[0],
    sessionLines: withoutSecrets(sessionLines),
    sections,
    sessions,
    skipped,
    warnings,
  };
}

/** The lists of `a=mid` values that `a=group` ties together with these semantics (RFC 5888). */
export function groupsOf(sessionLines: readonly string[], semantics: string): string[][] {
  return valuesOf(sessionLines, `a=group:${semantics} `).map((mids) => mids.split(' '));
}

/** For input that comes with no SDP. */
export function describeSessions(sessions: RtpSession[]): SessionDescription {
  return { text: '', sessionLines: [], sections: [], sessions, skipped: [], warnings: [] };
}

/** A session of which only the address is known. */
export function bareSession(rtp: Endpoint): RtpSession {
  return {
    media: 'application',
    rtp,
    rtcp: nextPort(rtp),
    profile: '',
    formats: [],
    keys: [],
    ssrcGroups: [],
    sections: [],
  };
}

export function requireSessions({ sessions, skipped }: SessionDescription): void {
  if (sessions.length > 0) return;
  const reasons = skipped.map(({ line, reason }) => `"${line}" ${reason}`);
  throw new AsfrecError('BAD_SDP', `nothing to record: ${reasons.slice(0, 5).join('; ')}`);
}

export function sessionOf(section: MediaSection, rtp: Endpoint): RtpSession {
  const filters = section.filters.filter(({ destination }) => destination === '*' || destination === rtp.address);
  const mode = filters[0]?.mode;
  const sources = filters.flatMap((filter) => (filter.mode === mode ? filter.sources : []));
  return {
    media: section.media,
    rtp,
    rtcp: rtcpEndpoint(section, rtp),
    profile: /RTP\/(\w+)/.exec(section.protocol)?.[1] ?? '',
    formats: [...section.formats],
    filter: mode && { mode, sources },
    keys: [...section.keys],
    ssrcGroups: ssrcGroupsOf(section),
    sections: [section],
  };
}

/** The sessions, plus the sections that have no port, such as a camera's. Those still define their payload types. */
export function sessionsIn({ sessions, sections }: SessionDescription): RtpSession[] {
  const unplaced = sections.filter((section) => !sessions.some((session) => session.sections.includes(section)));
  return [...sessions, ...unplaced.map((section) => sessionOf(section, { address: '0.0.0.0', port: 0 }))];
}

/** A session that also carries another's media. */
export function withSectionsOf(session: RtpSession, other: RtpSession): RtpSession {
  const { sections, keys, ssrcGroups, formats } = session;
  const both = {
    ...session,
    sections: [...sections],
    keys: [...keys],
    ssrcGroups: [...ssrcGroups],
    formats: [...formats],
  };
  for (const section of other.sections) addSection(both, section, () => {});
  return both;
}

const MAX_BUNDLED_KEYS = 32;

function ssrcGroupsOf({ attributes }: MediaSection): RtpSession['ssrcGroups'] {
  return (attributes.ssrcGroups ?? []).map(({ semantics, ssrcs }) => ({
    semantics,
    ssrcs: String(ssrcs)
      .split(' ')
      .map((ssrc) => Number(ssrc) >>> 0),
  }));
}

/** RFC 7104. */
function markDuplicates(sessions: RtpSession[], groups: readonly string[][]): void {
  for (const mids of groups) {
    const members = sessions.filter(({ sections }) =>
      sections.some(({ mid }) => mid !== undefined && mids.includes(mid)),
    );
    if (members.length > 1)
      for (const member of members) member.duplicates = sessions.indexOf(members[0] as RtpSession);
  }
}

function findSessions(
  sections: readonly MediaSection[],
  bundles: readonly string[][],
  warn: (message: string) => void,
): Pick<SessionDescription, 'sessions' | 'skipped'> {
  const sessions = new Map<string, RtpSession>();
  const skipped: SessionDescription['skipped'] = [];
  for (const section of sections) {
    const carrier = carrierOf(section, sections, bundles);
    const reason = reasonToSkip(section, carrier);
    if (reason) {
      skipped.push({ line: section.line, reason });
      continue;
    }
    if (carrier.addresses.length === 0) warn(`${section.line}: there is no c= address; listening on all`);
    for (const rtp of endpointsOf(carrier)) {
      const shared = sessions.get(formatEndpoint(rtp));
      if (shared) addSection(shared, section, warn);
      else sessions.set(formatEndpoint(rtp), { ...sessionOf(section, rtp), rtcp: rtcpEndpoint(carrier, rtp) });
    }
    if (sessions.size > LIMITS.sessions) {
      throw new AsfrecError('LIMIT', `the SDP has more than the limit of ${LIMITS.sessions} RTP sessions`);
    }
  }
  for (const session of sessions.values()) {
    const taker = sessions.get(formatEndpoint(session.rtcp));
    if (taker && taker !== session) {
      warn(`port ${session.rtcp.port} carries RTP, so RTCP for port ${session.rtp.port} is taken only if multiplexed`);
      session.rtcp = session.rtp;
    }
  }
  return { sessions: [...sessions.values()], skipped };
}

/** A bundle is received where its first section is (RFC 9143). Port 0 rejects a section unless it is `bundle-only`. */
function carrierOf(
  section: MediaSection,
  sections: readonly MediaSection[],
  bundles: readonly string[][],
): MediaSection {
  if (section.ports[0] === 0 && !('bundleOnly' in section.attributes)) return section;
  const mids = bundles.find((bundle) => section.mid !== undefined && bundle.includes(section.mid));
  return (mids && sections.find(({ mid, ports }) => mid === mids[0] && ports[0] !== 0)) ?? section;
}

function reasonToSkip({ protocol, attributes }: MediaSection, { ports, addresses }: MediaSection): string | undefined {
  if (!isRtpProtocol(protocol)) return 'is not RTP';
  if (/\bTCP\b/.test(protocol)) return 'is RTP over TCP, which only an rtsp:// source can set up';
  if (ports[0] === 0) {
    return attributes.control
      ? 'has no port until RTSP sets one up; record the rtsp:// URL'
      : 'is turned off by port 0';
  }
  if (!ports.every((port) => Number.isInteger(port) && port > 0 && port <= 65_535)) return 'has no valid port';
  if (Math.max(ports.length, addresses.length) > LIMITS.layers)
    return `has more than ${LIMITS.layers} addresses or ports`;
  const mistyped = addresses.find((address) => /^[\d.]+$|:/.test(address) && !isIP(address));
  return mistyped && `has the address ${mistyped}, which is not valid`;
}

/** Several addresses and several ports pair up; a single one of either serves all of the other. */
function endpointsOf({ addresses, ports }: MediaSection): Endpoint[] {
  return Array.from({ length: Math.max(addresses.length, ports.length) }, (_, i) => ({
    address: addresses[i] ?? addresses.at(-1) ?? '0.0.0.0',
    port: ports[i] ?? (ports.at(-1) as number),
  }));
}

function nextPort({ address, port }: Endpoint): Endpoint {
  return { address, port: port === 0 ? 0 : Math.min(port + 1, 65_535) };
}

function rtcpEndpoint({ attributes, ports }: MediaSection, rtp: Endpoint): Endpoint {
  const { rtcp, rtcpMux } = attributes;
  if (rtcpMux) return rtp;
  if (!rtcp || ports.length > 1 || !(Number.isInteger(rtcp.port) && rtcp.port > 0 && rtcp.port <= 65_535))
    return nextPort(rtp);
  const address = canonicalAddress(String(rtcp.address).replace(/\/.*/, ''));
  // With source-specific multicast a unicast address here is where feedback goes (RFC 5760), not where RTCP arrives.
  if (isIP(address) && isMulticast(rtp.address) && !isMulticast(address)) return nextPort(rtp);
  return { address: isIP(address) ? address : rtp.address, port: rtcp.port };
}

function addSection(session: RtpSession, section: MediaSection, warn: (message: string) => void): void {
  if (session.sections.includes(section)) return;
  session.sections.push(section);
  session.keys.push(...section.keys.slice(0, MAX_BUNDLED_KEYS - session.keys.length));
  session.ssrcGroups.push(...ssrcGroupsOf(section));
  for (const format of section.formats) {
    const earlier = session.formats.find(({ payloadType }) => payloadType === format.payloadType);
    if (!earlier) session.formats.push(format);
    else if (formatKey(earlier) !== formatKey(format)) {
      warn(
        `${section.line}: payload type ${format.payloadType} already has another meaning on this port, which is kept`,
      );
    }
  }
}

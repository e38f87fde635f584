/** Decides, with the whole capture in view, which RTP sessions it holds and what describes each of them. */

import { type Endpoint, formatEndpoint } from '../address.js';
import type { DescriptionRecord } from '../asf/draft/header.js';
import type { Call } from '../call.js';
import { entry } from '../collections.js';
import { interleavedChannel, type NamedEndpoint, onChannel } from '../pcap/datagram.js';
import { bareSession, describeSessions, type RtpSession, type SessionDescription } from '../sdp/description.js';
import { defaultFormat } from '../sdp/payload-format.js';
import type { CallStreams } from './call-streams.js';
import { ChannelPorts } from './channel-ports.js';
import { DescriptionFinder } from './description-finder.js';
import type { Flow } from './flows.js';
import type { Announcement } from './signalling.js';

export interface PlannedSession {
  /** Where its packets went in the capture. A channel's session may have been given another port. */
  to: NamedEndpoint;
  /** The session's descriptions in time order. The first also applies to packets that precede it. */
  versions: { timeUs: number; session: RtpSession }[];
}

export interface Route {
  session: number;
  channel: 'rtp' | 'rtcp';
}

export interface Plan {
  /** With each session's first version. */
  description: SessionDescription;
  sessions: PlannedSession[];
  /** By destination. */
  routes: Map<string, Route>;
  /** Who is heard in the sessions of calls. */
  speakers: DescriptionRecord[];
  /** Set if the capture holds the media of just one. */
  call: Call | undefined;
}

export interface Evidence {
  flows: readonly Flow[];
  announcements: readonly Announcement[];
  calls: CallStreams;
  /** From `--sdp`. It takes precedence over any SDP in the capture. */
  given: SessionDescription | undefined;
  /** The file holds nothing but RTP and RTCP. */
  isAllRtp: boolean;
  /** Keep the reports that a receiver sends back, though no RTP goes their way. */
  keepsLoneRtcp: boolean;
}

export function planSessions(evidence: Evidence): Plan {
  const { flows, announcements, calls, given, isAllRtp } = evidence;
  const finder = new DescriptionFinder(announcements, given);
  const reporters = new Set(flows.flatMap((flow) => [...flow.reporters]));
  // A flow of one packet counts as RTP only if an SDP or a Sender Report confirms it.
  const media = flows.filter(
    (flow) =>
      flow.isRtp ||
      (flow.sources.size > 0 &&
        (isAllRtp || finder.isNamed(flow) || [...flow.sources.keys()].some((ssrc) => reporters.has(ssrc)))),
  );
  const routes = new Map<string, Route>(media.map(({ to }, session) => [to.name, { session, channel: 'rtp' }]));
  const found = media.map((flow) => finder.find(flow, calls.versionsOf(flow.to.name)));
  const sessions = media.map((flow, i) => ({ to: flow.to, versions: versionsOf(flow, found[i] ?? []) }));
  linkDuplicates(found, sessions);
  addRtcp(evidence, media, sessions, routes);
  placeChannels(sessions);

  const used = new Set(found.flat().map(({ description }) => description));
  const [only] = used.size === 1 || announcements[0]?.call === announcements.at(-1)?.call ? used : [];
  const firsts = sessions.flatMap(({ versions }) => versions[0]?.session ?? []);
  return {
    description: { ...(given ?? only ?? describeSessions([])), sessions: firsts, warnings: [], skipped: [] },
    sessions,
    routes,
    speakers: media.flatMap(({ to }, session) => calls.speakerRecords(to.name, session)),
    call: calls.onlyCall,
  };
}

/** A payload type keeps its meaning when a later description omits it. */
function versionsOf({ to, payloadTypes }: Flow, found: readonly Announcement[]): PlannedSession['versions'] {
  const bare = bareSession({ address: to.address, port: to.port });
  const [firstType = 0] = payloadTypes;
  if (found.length === 0)
    return [{ timeUs: 0, session: { ...bare, media: defaultFormat(firstType, bare.media).media } }];
  const formats = new Map(
    found.toReversed().flatMap(({ session }) => session.formats.map((format) => [format.payloadType, format])),
  );
  return found.map(({ timeUs, session }) => {
    for (const format of session.formats) formats.set(format.payloadType, format);
    const rtcp = session.rtp.port === to.port ? { address: to.address, port: session.rtcp.port } : bare.rtcp;
    return {
      timeUs,
      session: {
        ...session,
        rtp: bare.rtp,
        rtcp,
        filter: undefined,
        duplicates: undefined,
        formats: [...formats.values()],
      },
    };
  });
}

/** Renumbers the links of `a=group:DUP`, since sessions are indexed by flow here and not in SDP order. */
function linkDuplicates(found: readonly Announcement[][], sessions: readonly PlannedSession[]): void {
  const mains = new Map<RtpSession | undefined, number>();
  for (const [index, [first]] of found.entries()) {
    if (first?.session.duplicates === undefined) continue;
    const main = entry(mains, first.description.sessions[first.session.duplicates], () => index);
    for (const { session } of sessions[index]?.versions ?? []) session.duplicates = main;
  }
}

function placeChannels(sessions: readonly PlannedSession[]): void {
  const ports = new ChannelPorts(
    sessions.flatMap(({ to, versions }) => (to.channel ? [] : (versions[0]?.session ?? []))),
  );
  for (const { to, versions } of sessions) {
    const first = versions[0]?.session;
    if (!to.channel || !first) continue;
    const place = ports.take(to, first.rtcp.port === first.rtp.port);
    for (const { session } of versions) Object.assign(session, place);
  }
}

/** The name of the flow on which a session expects RTCP. */
function rtcpFlowOf({ from, to }: Flow, { rtcp }: RtpSession): string | undefined {
  if (!to.channel) return formatEndpoint(rtcp);
  const { interleaved } = to.channel;
  return interleaved === undefined ? undefined : onChannel(from, to, interleavedChannel(interleaved + 1)).name;
}

/** RTCP goes where the SDP said, or to the next port, or else with the session that has its sender. */
function addRtcp(
  { flows, keepsLoneRtcp }: Evidence,
  media: readonly Flow[],
  sessions: PlannedSession[],
  routes: Map<string, Route>,
): void {
  const expected = new Map(
    media.flatMap((flow, index) => {
      const name = rtcpFlowOf(flow, sessions[index]?.versions[0]?.session as RtpSession);
      return name === undefined ? [] : [[name, index] as const];
    }),
  );
  const bySource = new Map(
    media.flatMap(({ to, sources }, index) => [...sources.keys()].map((ssrc) => [`${to.address} ${ssrc}`, index])),
  );
  const senders = new Set(media.map(({ from }) => from.address));
  const setRtcp = (index: number, { address, port }: Endpoint): void => {
    for (const { session } of sessions[index]?.versions ?? []) session.rtcp = { address, port };
  };
  for (const [index, { to, reporters }] of media.entries()) if (reporters.size > 0) setRtcp(index, to);
  for (const { to, reporters } of flows) {
    if (reporters.size === 0 || routes.has(to.name)) continue;
    const previous = { address: to.address, port: Math.max(0, to.port - 1) };
    let session =
      expected.get(to.name) ??
      (to.channel ? undefined : routes.get(formatEndpoint(previous))?.session) ??
      [...reporters].map((ssrc) => bySource.get(`${to.address} ${ssrc}`)).find((index) => index !== undefined);
    if (session === undefined && keepsLoneRtcp && senders.has(to.address))
      session = sessions.push({ to, versions: [{ timeUs: 0, session: bareSession(previous) }] }) - 1;
    if (session === undefined) continue;
    // A channel has no port of its own, so `placeChannels` gives it one.
    if (!to.channel) setRtcp(session, to);
    routes.set(to.name, { session, channel: 'rtcp' });
  }
  // A flow of only feedback or BYE is not detected as RTCP, so route every port where a session expects RTCP.
  for (const [name, session] of expected) if (!routes.has(name)) routes.set(name, { session, channel: 'rtcp' });
}

/** Decides, with the whole capture in view, which RTP sessions it holds and what describes each of them. */
import { type Endpoint, formatEndpoint } from '../address.js';
import { entry, groupBy } from '../collections.js';
import {
  bareSession,
  describeSessions,
  type RtpSession,
  type SessionDescription,
  sessionsIn,
} from '../sdp/description.js';
import { defaultFormat } from '../sdp/payload-format.js';
import type { Flow } from './flows.js';
import type { Announcement } from './signalling.js';

export interface PlannedSession {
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
}

export interface Evidence {
  flows: readonly Flow[];
  announcements: readonly Announcement[];
  /** From `--sdp`. It takes precedence over any SDP in the capture. */
  given: SessionDescription | undefined;
  /** The file holds nothing but RTP and RTCP. */
  isAllRtp: boolean;
  /** Keep the reports that a receiver sends back, though no RTP goes their way. */
  keepsLoneRtcp: boolean;
}

const MAX_KEYS = 16;

export function planSessions(evidence: Evidence): Plan {
  const { flows, announcements, given, isAllRtp } = evidence;
  const finder = new DescriptionFinder(evidence);
  const reporters = new Set(flows.flatMap((flow) => [...flow.reporters]));
  // A flow of one packet counts as RTP only if an SDP or a Sender Report confirms it.
  const media = flows.filter(
    (flow) =>
      flow.isRtp ||
      (flow.sources.size > 0 &&
        (isAllRtp || finder.isNamed(flow) || [...flow.sources.keys()].some((ssrc) => reporters.has(ssrc)))),
  );
  const routes = new Map<string, Route>(media.map(({ to }, session) => [to.name, { session, channel: 'rtp' }]));
  const found = media.map((flow) => finder.find(flow));
  const sessions = media.map((flow, i) => ({ versions: versionsOf(flow, found[i] ?? []) }));
  linkDuplicates(found, sessions);
  addRtcp(evidence, media, sessions, routes);

  const used = new Set(found.flat().map(({ description }) => description));
  const [only] = used.size === 1 || announcements[0]?.call === announcements.at(-1)?.call ? used : [];
  const firsts = sessions.flatMap(({ versions }) => versions[0]?.session ?? []);
  return {
    description: { ...(given ?? only ?? describeSessions([])), sessions: firsts, warnings: [], skipped: [] },
    sessions,
    routes,
  };
}

class DescriptionFinder {
  readonly #given: Announcement[];
  readonly #byName: Map<string, Announcement[]>;
  readonly #byPort: Map<number, Announcement[]>;
  readonly #byCall: Map<string | undefined, Announcement[]>;

  constructor({ announcements, given }: Evidence) {
    this.#given = given
      ? sessionsIn(given).map((session) => ({ timeUs: 0, session, description: given, call: undefined }))
      : [];
    this.#byName = groupBy(announcements, ({ session }) => formatEndpoint(session.rtp));
    this.#byPort = groupBy(announcements, ({ session }) => session.rtp.port);
    this.#byCall = groupBy(announcements, ({ call }) => call);
  }

  isNamed({ to }: Flow): boolean {
    return this.#byName.has(to.name) || this.#given.some(({ session }) => session.rtp.port === to.port);
  }

  /** A NAT changes the address, and a capture of one side may hold only the sender's own SDP. */
  find(flow: Flow): Announcement[] {
    const { to, from, payloadTypes } = flow;
    const fits = ({ session }: Announcement): boolean =>
      session.formats.some(({ payloadType }) => payloadTypes.has(payloadType));
    const given =
      this.#given.find(({ session }) => formatEndpoint(session.rtp) === to.name) ??
      this.#given.find((each) => each.session.rtp.port === to.port && fits(each)) ??
      this.#given.find(fits);
    if (given) return [given];
    const guesses = [this.#byName.get(from.name), this.#byPort.get(to.port)].map((each) => each?.filter(fits) ?? []);
    return (this.#byName.get(to.name) ?? guesses.find(({ length }) => length > 0) ?? []).map((each) =>
      this.#withKeys(each),
    );
  }

  /** If the answer did not accept the offered keys, the call is not encrypted. */
  #withKeys(announcement: Announcement): Announcement {
    const { call, session } = announcement;
    if (call === undefined || session.keys.length === 0) return announcement;
    const sides = (this.#byCall.get(call) ?? [])
      .map((each) => each.session)
      .filter(({ media }) => media === session.media);
    const isClear = !session.profile.startsWith('SAVP') && sides.some(({ keys }) => keys.length === 0);
    const keys = isClear ? [] : [...new Set(sides.flatMap((side) => side.keys))].slice(-MAX_KEYS);
    return { ...announcement, session: { ...session, keys } };
  }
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

/** RTCP goes where the SDP said, or to the next port, or else with the session that has its sender. */
function addRtcp(
  { flows, keepsLoneRtcp }: Evidence,
  media: readonly Flow[],
  sessions: PlannedSession[],
  routes: Map<string, Route>,
): void {
  const expected = new Map(
    sessions.map(({ versions }, index) => [
      formatEndpoint((versions[0] as { session: RtpSession }).session.rtcp),
      index,
    ]),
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
      routes.get(formatEndpoint(previous))?.session ??
      [...reporters].map((ssrc) => bySource.get(`${to.address} ${ssrc}`)).find((index) => index !== undefined);
    if (session === undefined && keepsLoneRtcp && senders.has(to.address))
      session = sessions.push({ versions: [{ timeUs: 0, session: bareSession(previous) }] }) - 1;
    if (session === undefined) continue;
    setRtcp(session, to);
    routes.set(to.name, { session, channel: 'rtcp' });
  }
  // A flow of only feedback or BYE is not detected as RTCP, so route every port where a session expects RTCP.
  for (const [name, session] of expected) if (!routes.has(name)) routes.set(name, { session, channel: 'rtcp' });
}

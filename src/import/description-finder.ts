import { formatEndpoint } from '../address.js';
import { groupBy } from '../collections.js';
import { type SessionDescription, sessionsIn, withSectionsOf } from '../sdp/description.js';
import type { Flow } from './flows.js';
import type { Announcement } from './signalling.js';

const MAX_KEYS = 16;

/** Matches flows to the SDP that was given, or else to those in the capture. */
export class DescriptionFinder {
  readonly #given: Announcement[];
  readonly #byName: Map<string, Announcement[]>;
  readonly #byPort: Map<number, Announcement[]>;
  readonly #byCall: Map<string | undefined, Announcement[]>;

  constructor(announcements: readonly Announcement[], given: SessionDescription | undefined) {
    this.#given = given
      ? sessionsIn(given).map((session) => ({ timeUs: 0, session, description: given, call: undefined }))
      : [];
    this.#byName = groupBy(announcements, ({ session, flow }) => flow ?? formatEndpoint(session.rtp));
    this.#byPort = groupBy(announcements, ({ session }) => session.rtp.port);
    this.#byCall = groupBy(announcements, ({ call }) => call);
  }

  isNamed({ to }: Flow): boolean {
    return this.#byName.has(to.name) || this.#given.some(({ session }) => session.rtp.port === to.port);
  }

  /**
   * `agreed` is from the flow's call, if it has one. Without it, a NAT may have changed the address, and a capture of one
   * side may hold only the sender's own SDP.
   */
  find(flow: Flow, agreed: Announcement[] | undefined): Announcement[] {
    const { to, from, payloadTypes } = flow;
    const fits = ({ session }: Announcement): boolean =>
      session.formats.some(({ payloadType }) => payloadTypes.has(payloadType));
    const given = this.#givenFor(flow, fits);
    if (given) return [given];
    // Only an SDP's own sessions say which paths duplicate each other.
    const isDuplicated = this.#byName.get(to.name)?.some(({ session }) => session.duplicates !== undefined);
    if (agreed && !isDuplicated) return agreed;
    // In TURN the SDP names the peer, and in RFC 4571 the end that listens.
    const names = [to.channel?.peer?.name ?? formatEndpoint(to), from.name];
    const guesses = [...names.map((name) => this.#byName.get(name)), this.#byPort.get(to.port)].map(
      (each) => each?.filter(fits) ?? [],
    );
    return (this.#byName.get(to.name) ?? guesses.find(({ length }) => length > 0) ?? []).map((each) =>
      this.#withKeys(each),
    );
  }

  /** The section that fits best, and any others that describe payload types of the flow which that one does not. */
  #givenFor({ to, payloadTypes }: Flow, fits: (each: Announcement) => boolean): Announcement | undefined {
    const fitting = this.#given.filter(fits);
    const onPort = fitting.filter(({ session }) => session.rtp.port === to.port);
    // Clients number the channels of RTSP's tracks in pairs, in the order of the SDP.
    const track = this.#given[(to.channel?.interleaved ?? Number.NaN) / 2];
    const best =
      this.#given.find(({ session }) => formatEndpoint(session.rtp) === to.name) ??
      onPort[0] ??
      fitting.find((each) => each === track) ??
      fitting[0];
    if (!best) return undefined;
    let { session } = best;
    for (const { session: other } of [...onPort, ...fitting]) {
      const isNew = (type: number): boolean => !session.formats.some(({ payloadType }) => payloadType === type);
      const adds = other.formats.some(({ payloadType }) => payloadTypes.has(payloadType) && isNew(payloadType));
      if (adds && other.keys.length > 0 === session.keys.length > 0) session = withSectionsOf(session, other);
    }
    return { ...best, session };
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

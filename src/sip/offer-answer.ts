/** What an offer and its answer agree on (RFC 3264), as someone who only listens must work it out. */
import { bareSession, type RtpSession, type SessionDescription } from '../sdp/description.js';
import type { MediaSection } from '../sdp/media-section.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** An RTP session in which one side receives. */
export interface Reception {
  /** With the sender's keys, since each side's SDP has those with which it sends (RFC 4568, 6.1). */
  session: RtpSession;
  /** The receiver's SDP. */
  description: SessionDescription;
  /** Where the other side receives, which is where most phones send from. */
  sender: Pick<RtpSession, 'rtp' | 'rtcp'> | undefined;
  /** False for an offer that has no answer yet. */
  isAgreed: boolean;
}

/** Media may come before the answer does. */
export function offered(offer: SessionDescription): Reception[] {
  return offer.sessions.map((session) => ({
    session: { ...session, ...UNICAST },
    description: offer,
    sender: undefined,
    isAgreed: false,
  }));
}

/** If an offer's media may be encrypted, only the answer tells how to read it. */
export const needsAnswer = ({ session, isAgreed }: Reception): boolean =>
  !isAgreed && session.sections.some((section) => isSecure(section) || section.keys.length > 0);

/** The sessions in which the side whose SDP is `own` receives. */
export function agreed(own: SessionDescription, peer: SessionDescription, role: 'offer' | 'answer'): Reception[] {
  return own.sessions.flatMap((placed) => {
    const pairs = placed.sections.flatMap((mine) => {
      const theirs = counterpartOf(mine, own, peer);
      return theirs ? [{ mine, theirs }] : [];
    });
    const [first] = pairs;
    if (!first) return [];
    const { mine, theirs } = first;
    const answer = role === 'answer' ? mine : theirs;
    // Under RTP/AVP, keys count only if both sides give them (RFC 8643, 3.2).
    const isEncrypted = isSecure(answer) || (mine.keys.length > 0 && theirs.keys.length > 0);
    const isMuxDeclined = mine.attributes.rtcpMux && !theirs.attributes.rtcpMux;
    const session: RtpSession = {
      ...placed,
      ...UNICAST,
      media: mine.media,
      rtcp: isMuxDeclined ? bareSession(placed.rtp).rtcp : placed.rtcp,
      profile: /RTP\/(\w+)/.exec(answer.protocol)?.[1] ?? '',
      // The receiver's numbers hold (RFC 3264, 5.1), but some phones send by their own.
      formats: firstOfEachType([...pairs.map((pair) => pair.mine), ...pairs.map((pair) => pair.theirs)]),
      keys: isEncrypted ? pairs.flatMap((pair) => pair.theirs.keys) : [],
      sections: pairs.map((pair) => pair.mine),
    };
    const sender = peer.sessions.find(({ sections }) => sections.includes(theirs));
    return [{ session, description: own, sender, isAgreed: true }];
  });
}

/** Where several give a payload type a meaning, the first holds. */
export function firstOfEachType(owners: readonly { formats: readonly PayloadFormat[] }[]): PayloadFormat[] {
  const byType = new Map<number, PayloadFormat>();
  for (const { formats } of owners)
    for (const format of formats) if (!byType.has(format.payloadType)) byType.set(format.payloadType, format);
  return [...byType.values()];
}

/** Whether no sound goes both ways: by a direction (RFC 3264, 8.4), or by RFC 2543's address of zeros. */
export function isOnHold({ sections, sessionLines }: SessionDescription): boolean {
  const general = sessionLines.find((line) => /^a=(sendonly|recvonly|inactive)$/.test(line))?.slice(2) ?? 'sendrecv';
  const sound = sections.filter((section) => section.media === 'audio' && isAccepted(section));
  const isHeld = ({ attributes, addresses }: MediaSection): boolean =>
    (attributes.direction ?? general) !== 'sendrecv' || (addresses[0] === '0.0.0.0' && !attributes.iceUfrag);
  return sound.length > 0 && sound.every(isHeld);
}

/** A call's sessions are numbered as they are heard, so the SDP's own numbers mean nothing there. */
const UNICAST = { filter: undefined, duplicates: undefined } as const;

const isSecure = ({ protocol }: MediaSection): boolean => protocol.includes('SAVP');

const isAccepted = ({ ports, attributes }: MediaSection): boolean => ports[0] !== 0 || 'bundleOnly' in attributes;

/** Sections pair up by their places. Some phones leave those that they reject out of the answer. */
function counterpartOf(
  section: MediaSection,
  own: SessionDescription,
  peer: SessionDescription,
): MediaSection | undefined {
  const opposite = peer.sections[own.sections.indexOf(section)];
  if (own.sections.length === peer.sections.length && opposite?.media === section.media)
    return isAccepted(opposite) ? opposite : undefined;
  const alike = peer.sections.filter((each) => each.media === section.media && isAccepted(each));
  return alike.find(({ protocol }) => protocol === section.protocol) ?? alike[0];
}

/** Finds who talks with whom, whatever their codecs. */

import { type Endpoint, formatEndpoint } from '../address.js';
import { entry, groupBy, largest } from '../collections.js';
import { takeTurns } from '../frames/calls/parties.js';
import type { MediaSource, MediaStream } from '../frames/source.js';
import { MAX_OVERLAP_US } from '../frames/track.js';

/** Where each session's RTP went. */
export type Sessions = readonly { rtp: Endpoint }[];

/** One source's audio, and when it is heard. */
export interface Speaker {
  source: MediaSource;
  streams: MediaStream[];
  startUs: number;
  endUs: number;
  /** By arrival. */
  firstUs: number;
  lastUs: number;
}

/** Speakers who talk with each other, by party. */
export type Conversation = Speaker[][];

/** The sessions of each direction of a call. */
type Call = [number[], number[]];

export const streamsOf = (speakers: readonly Speaker[]): MediaStream[] => speakers.flatMap(({ streams }) => streams);

export function speakersOf(voices: readonly MediaStream[]): Speaker[] {
  return [...groupBy(voices, ({ source }) => source)].map(([source, streams]) => ({
    source,
    streams,
    startUs: Math.min(...streams.map(({ clock }) => clock?.startUs ?? Infinity)) + source.shiftUs,
    endUs: largest(streams, ({ clock }) => clock?.endUs ?? 0) + source.shiftUs,
    firstUs: Math.min(...streams.map(({ firstUs }) => firstUs)),
    lastUs: largest(streams, ({ lastUs }) => lastUs),
  }));
}

/** Sources that were sent faster than real time overlap by their clocks, and arrival shows that one follows the other. */
function areSimultaneous(a: Speaker, b: Speaker): boolean {
  const follows = (early: Speaker, late: Speaker): boolean =>
    early.lastUs <= late.firstUs && early.lastUs < late.lastUs;
  const sharedUs = Math.min(a.endUs, b.endUs) - Math.max(a.startUs, b.startUs);
  return sharedUs > MAX_OVERLAP_US && !follows(a, b) && !follows(b, a) && !takeTurns(a.source, b.source);
}

function meet(some: readonly Speaker[], others: readonly Speaker[]): boolean {
  return some.some((one) => others.some((other) => one !== other && areSimultaneous(one, other)));
}

export const overlap = (speakers: readonly Speaker[]): boolean => meet(speakers, speakers);

/** The call that the recording itself describes comes first. */
export function conversationsOf(speakers: readonly Speaker[], sessions: Sessions): Conversation[] {
  const ofCall = speakers.filter(({ source }) => source.party);
  const parties = [...groupBy(ofCall, ({ source }) => source.party?.place).values()];
  const others = guessedConversations(
    speakers.filter(({ source }) => !source.party),
    sessions,
  );
  return parties.length > 1 || overlap(ofCall) ? [parties, ...others] : others;
}

/** Each call, and each other session in which voices overlap, in the order of their first packets. */
function guessedConversations(speakers: readonly Speaker[], sessions: Sessions): Conversation[] {
  const bySession = groupBy(speakers, ({ source }) => source.session);
  const calls = callsOf(bySession, sessions);
  const seen = new Set<Call>();
  return [...bySession].flatMap(([session, own]) => {
    const call = calls.get(session);
    if (!call) return overlap(own) ? [partiesOf(own)] : [];
    if (seen.has(call)) return [];
    seen.add(call);
    const sides = call[0].includes(session) ? call : call.toReversed();
    return [sides.map((side) => side.flatMap((each) => bySession.get(each) ?? []))];
  });
}

/** Leaves out each conversation that goes on during an earlier one. */
export function successive(conversations: readonly Conversation[]): Conversation[] {
  const heard: Speaker[] = [];
  return conversations.filter((conversation) => {
    const speakers = conversation.flat();
    if (meet(heard, speakers)) return false;
    heard.push(...speakers);
    return true;
  });
}

/** A sender that restarts under a new SSRC stays one party. */
export function partiesOf(speakers: readonly Speaker[]): Conversation {
  const parties: Conversation = [];
  for (const speaker of speakers.toSorted((a, b) => a.startUs - b.startUs)) {
    const { session, participant } = speaker.source;
    const own = parties.find((party) => {
      const { source } = party[0] as Speaker;
      return source.session === session && source.participant === participant && !meet(party, [speaker]);
    });
    if (own) own.push(speaker);
    else parties.push([speaker]);
  }
  return parties;
}

/**
 * By session. Phones send from the port on which they receive, and a party that moves to another port stays in its
 * call. Where ports show nothing, two lone sessions are a call if each comes from the other's address.
 */
function callsOf(bySession: ReadonlyMap<number, Speaker[]>, sessions: Sessions): Map<number, Call> {
  const placeOf = (session: number): Endpoint => sessions[session]?.rtp ?? { address: '', port: 0 };
  const speakersIn = (session: number): Speaker[] => bySession.get(session) ?? [];
  const byPlace = new Map([...bySession.keys()].map((session) => [formatEndpoint(placeOf(session)), session]));
  const calls = new Map<number, Call>();
  const connect = (known: number, joining: number): void => {
    const call = entry(calls, known, (): Call => [[known], []]);
    const side = call[call[0].includes(known) ? 1 : 0];
    if (calls.has(joining) || meet(side.flatMap(speakersIn), speakersIn(joining))) return;
    side.push(joining);
    calls.set(joining, call);
  };
  for (const [session, speakers] of bySession) {
    for (const { source } of speakers) {
      const peer = source.port > 0 ? byPlace.get(formatEndpoint(source)) : undefined;
      if (peer === undefined || peer === session) continue;
      if (calls.has(peer)) connect(peer, session);
      else connect(session, peer);
    }
  }
  const [a, b] = bySession.keys();
  if (calls.size > 0 || bySession.size !== 2 || a === undefined || b === undefined) return calls;
  const comesFrom = (own: number, other: number): boolean =>
    speakersIn(own).some(({ source }) => source.address === placeOf(other).address);
  if (placeOf(a).address !== placeOf(b).address && comesFrom(a, b) && comesFrom(b, a)) connect(a, b);
  return calls;
}

/** As opposed to a conference in one session. */
export function isCall(conversation: Conversation): boolean {
  const sources = conversation.flat().map(({ source }) => source);
  return sources.some(({ party, session }) => party || session !== sources[0]?.session);
}

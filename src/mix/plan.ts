/** Decides which voices of a recording belong in one mix, and where each is heard. */

import { type Endpoint, formatEndpoint } from '../address.js';
import type { MixChoice } from '../asf-mapping/format.js';
import { canDecode } from '../audio/decoder.js';
import type { Pan } from '../audio/mixer.js';
import { entry, groupBy, largest } from '../collections.js';
import { takeTurns } from '../frames/calls/parties.js';
import type { MediaSource, MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import { MAX_OVERLAP_US } from '../frames/track.js';
import { MediaClock } from '../timing/media-clock.js';

export type { MixChoice };

/** At a lower rate, one packet would become minutes of the mix. */
const MIN_RATE_HZ = 4000;

export interface MixPlan {
  /** The streams that go into the mix. */
  pans: Map<MediaStream, Pan>;
  /** Voices that belong in it, and whose codec is not decoded for it. */
  leftOut: MediaStream[];
}

export interface MixFacts {
  /** Where each session's RTP went. */
  sessions: readonly { rtp: Endpoint }[];
  /** By encoding name. The default depends on the choice. */
  decodes?: ((encoding: string) => boolean) | undefined;
  isWanted?: ((stream: MediaStream) => boolean) | undefined;
}

/** By encoding name, what their media formats are called. */
const FORMAT_NAMES: Record<string, string> = { G722: 'G.722', OPUS: 'Opus', MULTIOPUS: 'Opus', DVI4: 'L16' };

const isCheap = (encoding: string): boolean => /^(PCMU|PCMA|L8|L16|L24)$/.test(encoding);
const isDecoded = (encoding: string): boolean => canDecode(FORMAT_NAMES[encoding] ?? encoding);

/** One source's audio, and when it is heard. */
interface Speaker {
  source: MediaSource;
  streams: MediaStream[];
  startUs: number;
  endUs: number;
  /** By arrival. */
  firstUs: number;
  lastUs: number;
}

/** Speakers who talk with each other, by party. */
type Conversation = Speaker[][];

/** The sessions of each direction of a call. */
type Call = [number[], number[]];

/**
 * Undefined if no two voices belong together. Of calls or sessions that go on at the same time, `auto` mixes the first.
 * The streams of a transport stream are programmes or languages, and are never mixed.
 */
export function planMix(timeline: Timeline, choice: MixChoice, facts: MixFacts): MixPlan | undefined {
  if (choice === 'none') return undefined;
  const { sessions, decodes = choice === 'all' ? isDecoded : isCheap, isWanted = () => true } = facts;
  const voices = voicesOf(timeline).filter(isWanted);
  const speakers = speakersOf(voices.filter((voice) => decodes(voice.format.encoding) && hasUsualRate(voice)));
  let mixed = successive(conversationsOf(speakers, sessions));
  if (choice === 'all' && mixed.flat(2).length < speakers.length && (mixed.length > 0 || overlap(speakers)))
    mixed = [partiesOf(speakers)];
  if (mixed.length === 0) return undefined;
  const pans = new Map<MediaStream, Pan>();
  for (const parties of mixed) {
    const isCall = parties.flat().every(({ source }) => source.side);
    for (const [i, party] of parties.toSorted(bySide).entries()) {
      const pan = parties.length !== 2 ? 'both' : i === 0 ? 'left' : 'right';
      for (const stream of streamsOf(party)) pans.set(stream, (isCall && stream.source.side) || pan);
    }
  }
  const own = new Set([...pans.keys()].map(({ source }) => source.session));
  const belongs = ({ source }: MediaStream): boolean => choice === 'all' || own.has(source.session);
  const leftOut = voices.filter((stream) => !pans.has(stream) && belongs(stream));
  // Players choose the mix, so a call that changes its codec would fall silent there.
  if (decodes === isCheap && leftOut.some(isMixable)) {
    const isInIt = (stream: MediaStream): boolean => pans.has(stream) || leftOut.includes(stream);
    return planMix(timeline, choice, { sessions, decodes: isDecoded, isWanted: isInIt });
  }
  return { pans, leftOut };
}

/** Not by who is heard first, which differs from one segment to the next. */
function bySide([a]: Speaker[], [b]: Speaker[]): number {
  return a && b ? a.source.session - b.source.session || a.source.ssrc - b.source.ssrc : 0;
}

/** The voices that talk with another in their call or session, whatever their codecs. */
export function voicesInConversation(timeline: Timeline, sessions: MixFacts['sessions']): MediaStream[] {
  return streamsOf(conversationsOf(speakersOf(voicesOf(timeline)), sessions).flat(2));
}

/** Whether two of their sources are heard at the same time. */
export function voicesOverlap(voices: readonly MediaStream[]): boolean {
  return overlap(speakersOf(voices));
}

/** Whether `all` can mix it. */
export function isMixable(voice: MediaStream): boolean {
  return isDecoded(voice.format.encoding) && hasUsualRate(voice);
}

function hasUsualRate({ format: { clockRateHz = MIN_RATE_HZ } }: MediaStream): boolean {
  return clockRateHz >= MIN_RATE_HZ;
}

function voicesOf(timeline: Timeline): MediaStream[] {
  return timeline.streams.filter(
    ({ clock, place, transport }) => clock instanceof MediaClock && clock.options.isAudio && !place && !transport,
  );
}

const streamsOf = (speakers: readonly Speaker[]): MediaStream[] => speakers.flatMap(({ streams }) => streams);

function speakersOf(voices: readonly MediaStream[]): Speaker[] {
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

const overlap = (speakers: readonly Speaker[]): boolean => meet(speakers, speakers);

/** The call that the recording itself describes comes first. */
function conversationsOf(speakers: readonly Speaker[], sessions: MixFacts['sessions']): Conversation[] {
  const ofCall = speakers.filter(({ source }) => source.party);
  const parties = [...groupBy(ofCall, ({ source }) => source.party?.place).values()];
  const others = guessedConversations(
    speakers.filter(({ source }) => !source.party),
    sessions,
  );
  return parties.length > 1 || overlap(ofCall) ? [parties, ...others] : others;
}

/** Each call, and each other session in which voices overlap, in the order of their first packets. */
function guessedConversations(speakers: readonly Speaker[], sessions: MixFacts['sessions']): Conversation[] {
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
function successive(conversations: readonly Conversation[]): Conversation[] {
  const heard: Speaker[] = [];
  return conversations.filter((conversation) => {
    const speakers = conversation.flat();
    if (meet(heard, speakers)) return false;
    heard.push(...speakers);
    return true;
  });
}

/** A sender that restarts under a new SSRC stays one party. */
function partiesOf(speakers: readonly Speaker[]): Conversation {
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
function callsOf(bySession: ReadonlyMap<number, Speaker[]>, sessions: MixFacts['sessions']): Map<number, Call> {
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

/** Decides which voices of a recording belong in one mix, and where each is heard. */

import type { MixChoice } from '../asf-mapping/format.js';
import { canDecode } from '../audio/decoder.js';
import type { Pan } from '../audio/mixer.js';
import { sum } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import { MediaClock } from '../timing/media-clock.js';
import {
  type Conversation,
  conversationsOf,
  isCall,
  overlap,
  partiesOf,
  type Sessions,
  type Speaker,
  speakersOf,
  streamsOf,
  successive,
} from './conversations.js';

export type { MixChoice };

/** At a lower rate, one packet would become minutes of the mix. */
const MIN_RATE_HZ = 4000;

/**
 * Players choose the mix, and their listeners take it for the whole. So `auto` makes none that lacks more than this share
 * of the packets. A conference may lack more, since without its mix only one of many voices is heard.
 */
const MAX_MISSING_SHARE = { call: 0.1, conference: 0.5 } as const;

export interface MixPlan {
  /** The streams that go into the mix. */
  pans: Map<MediaStream, Pan>;
  /** Voices that belong in it, and whose codec is not decoded for it. */
  leftOut: MediaStream[];
}

export interface MixFacts {
  sessions: Sessions;
  /** By encoding name. The default is what Node decodes. */
  decodes?: ((encoding: string) => boolean) | undefined;
  isWanted?: ((stream: MediaStream) => boolean) | undefined;
}

/** By encoding name, what their media formats are called. */
const FORMAT_NAMES: Record<string, string> = { G722: 'G.722', OPUS: 'Opus', MULTIOPUS: 'Opus', DVI4: 'L16' };

const isCheap = ({ format }: MediaStream): boolean => /^(PCMU|PCMA|L8|L16|L24)$/.test(format.encoding);
const isDecoded = (encoding: string): boolean => canDecode(FORMAT_NAMES[encoding] ?? encoding);

/**
 * Undefined if no two voices belong together. Of calls or sessions that go on at the same time, `auto` mixes the first.
 * The streams of a transport stream are programmes or languages, and are never mixed.
 */
export function planMix(timeline: Timeline, choice: MixChoice, facts: MixFacts): MixPlan | undefined {
  if (choice === 'none') return undefined;
  const { sessions, decodes = isDecoded, isWanted = () => true } = facts;
  const voices = voicesOf(timeline).filter(isWanted);
  const canMix = (voice: MediaStream): boolean => decodes(voice.format.encoding) && hasUsualRate(voice);
  const chosen = choice === 'all' ? everyone(voices.filter(canMix), sessions) : usualConversations(voices, sessions);
  const mixed = chosen.map((parties) => narrowed(parties, canMix));
  if (!mixed.some((parties) => parties.flat().length > 1) || lacksMuch(chosen, canMix)) return undefined;
  const pans = new Map<MediaStream, Pan>();
  for (const parties of mixed) {
    const hasSides = parties.flat().every(({ source }) => source.side);
    for (const [i, party] of parties.toSorted(bySide).entries()) {
      const pan = parties.length !== 2 ? 'both' : i === 0 ? 'left' : 'right';
      for (const stream of streamsOf(party)) pans.set(stream, (hasSides && stream.source.side) || pan);
    }
  }
  const own = new Set(chosen.flat(2).map(({ source }) => source.session));
  const belongs = ({ source }: MediaStream): boolean => choice === 'all' || own.has(source.session);
  return { pans, leftOut: voices.filter((stream) => !pans.has(stream) && belongs(stream)) };
}

/** What `all` takes: the conversations if they hold everyone, and otherwise all voices as one. */
function everyone(voices: readonly MediaStream[], sessions: Sessions): Conversation[] {
  const speakers = speakersOf(voices);
  const conversations = successive(conversationsOf(speakers, sessions));
  const leavesOut = conversations.flat(2).length < speakers.length;
  return leavesOut && (conversations.length > 0 || overlap(speakers)) ? [partiesOf(speakers)] : conversations;
}

/**
 * What `auto` takes. Only G.711 or PCM makes it mix, and it then takes whole conversations, with those before and after.
 * Any such sound is enough in a call, where a player would otherwise play no more than the early media.
 */
function usualConversations(voices: readonly MediaStream[], sessions: Sessions): Conversation[] {
  const all = conversationsOf(speakersOf(voices), sessions);
  const wanted = all.filter((conversation) => {
    const cheap = streamsOf(conversation.flat()).filter(isCheap);
    return isCall(conversation) ? cheap.length > 0 : voicesOverlap(cheap);
  });
  return wanted.length > 0 ? successive([...new Set([...wanted, ...all])]) : [];
}

/** With only some of its streams, and the parties that have any of those. */
function narrowed(conversation: Conversation, keeps: (voice: MediaStream) => boolean): Conversation {
  return conversation.map((party) => speakersOf(streamsOf(party).filter(keeps))).filter(({ length }) => length > 0);
}

function lacksMuch(conversations: readonly Conversation[], canMix: (voice: MediaStream) => boolean): boolean {
  const voices = streamsOf(conversations.flat(2));
  const maxShare = MAX_MISSING_SHARE[conversations.every(isCall) ? 'call' : 'conference'];
  return sum(voices, (voice) => (canMix(voice) ? 0 : voice.frames)) > maxShare * sum(voices, ({ frames }) => frames);
}

/** Whether `auto` makes no mix because Node cannot decode enough of it. */
export function wouldLackMuch(timeline: Timeline, sessions: Sessions): boolean {
  return lacksMuch(usualConversations(voicesOf(timeline), sessions), isMixable);
}

/** Not by who is heard first, which differs from one segment to the next. */
function bySide([a]: Speaker[], [b]: Speaker[]): number {
  return a && b ? a.source.session - b.source.session || a.source.ssrc - b.source.ssrc : 0;
}

/** The voices that talk with another in their call or session, whatever their codecs. */
export function voicesInConversation(timeline: Timeline, sessions: Sessions): MediaStream[] {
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

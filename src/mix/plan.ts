/** Decides which voices of a recording belong in one mix, and where each is heard. */
import { type Endpoint, formatEndpoint } from '../address.js';
import { canDecode } from '../audio/decoder.js';
import type { Pan } from '../audio/mixer.js';
import { groupBy, largest } from '../collections.js';
import type { MediaSource, MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import { MAX_OVERLAP_US } from '../frames/track.js';
import { MediaClock } from '../timing/media-clock.js';

export type MixChoice = 'auto' | 'all' | 'none';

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
}

/**
 * Undefined if no two voices belong together. Of several calls or sessions that could each be mixed, the first is. The
 * streams of a transport stream are programmes or languages, and are never mixed.
 */
export function planMix(timeline: Timeline, choice: MixChoice, facts: MixFacts): MixPlan | undefined {
  if (choice === 'none') return undefined;
  const { sessions, decodes = choice === 'all' ? isDecoded : isCheap, isWanted = () => true } = facts;
  const voices = timeline.streams.filter(
    (stream) =>
      stream.clock instanceof MediaClock &&
      stream.clock.options.isAudio &&
      !stream.place &&
      !stream.transport &&
      isWanted(stream),
  );
  const speakers = speakersOf(voices.filter(({ format }) => decodes(format.encoding)));
  const bySession = groupBy(speakers, ({ source }) => source.session);
  const peers = callPeers(bySession, sessions);
  const groups =
    choice === 'all' ? [[...bySession.keys()]] : [...bySession.keys()].map((own) => [own, ...(peers.get(own) ?? [])]);
  for (const group of groups) {
    const members = group.map((session) => bySession.get(session) as Speaker[]);
    const isCall = group.length === 2 && peers.get(group[0] as number)?.[0] === group[1];
    const parties = isCall ? members : partiesOf(members.flat());
    if (!isCall && !overlap(members.flat())) continue;
    const panOf = (party: number): Pan => (parties.length > 2 ? 'both' : party === 0 ? 'left' : 'right');
    const pans = new Map(
      parties.flatMap((party, i) => party.flatMap(({ streams }) => streams.map((each) => [each, panOf(i)] as const))),
    );
    const belongs = ({ source }: MediaStream): boolean => choice === 'all' || group.includes(source.session);
    return { pans, leftOut: voices.filter((stream) => !pans.has(stream) && belongs(stream)) };
  }
  return undefined;
}

function speakersOf(voices: readonly MediaStream[]): Speaker[] {
  return [...groupBy(voices, ({ source }) => source)].map(([source, streams]) => ({
    source,
    streams,
    startUs: Math.min(...streams.map(({ clock }) => clock?.startUs ?? Infinity)) + source.shiftUs,
    endUs: largest(streams, ({ clock }) => clock?.endUs ?? 0) + source.shiftUs,
  }));
}

const byStart = (speakers: readonly Speaker[]): Speaker[] => speakers.toSorted((a, b) => a.startUs - b.startUs);

function overlap(speakers: readonly Speaker[]): boolean {
  let endUs = -Infinity;
  for (const speaker of byStart(speakers)) {
    if (Math.min(endUs, speaker.endUs) - speaker.startUs > MAX_OVERLAP_US) return true;
    endUs = Math.max(endUs, speaker.endUs);
  }
  return false;
}

/** A sender that restarts under a new SSRC stays one party. */
function partiesOf(speakers: readonly Speaker[]): Speaker[][] {
  const parties: Speaker[][] = [];
  for (const speaker of byStart(speakers)) {
    const { source, startUs } = speaker;
    const own = parties.find((party) => {
      const last = party.at(-1) as Speaker;
      const isSame = last.source.session === source.session && last.source.participant === source.participant;
      return isSame && last.endUs <= startUs + MAX_OVERLAP_US;
    });
    if (own) own.push(speaker);
    else parties.push([speaker]);
  }
  return parties;
}

/**
 * For each session, the one that is the other direction of its call. Phones send from the port on which they receive.
 * Where they do not, two lone sessions are a call if each comes from the other's address.
 */
function callPeers(bySession: ReadonlyMap<number, Speaker[]>, sessions: MixFacts['sessions']): Map<number, [number]> {
  const placeOf = (session: number): Endpoint => sessions[session]?.rtp ?? { address: '', port: 0 };
  const byPlace = new Map([...bySession.keys()].map((session) => [formatEndpoint(placeOf(session)), session]));
  const peers = new Map<number, [number]>();
  for (const [session, speakers] of bySession) {
    for (const { source } of speakers) {
      const peer = source.port > 0 ? byPlace.get(formatEndpoint(source)) : undefined;
      if (peer !== undefined && peer !== session && !peers.has(session) && !peers.has(peer))
        peers.set(session, [peer]).set(peer, [session]);
    }
  }
  const [a, b] = bySession.keys();
  if (peers.size > 0 || bySession.size !== 2 || a === undefined || b === undefined) return peers;
  const comesFrom = (own: number, other: number): boolean =>
    bySession.get(own)?.some(({ source }) => source.address === placeOf(other).address) === true;
  const isCall = placeOf(a).address !== placeOf(b).address && comesFrom(a, b) && comesFrom(b, a);
  return isCall ? peers.set(a, [b]).set(b, [a]) : peers;
}

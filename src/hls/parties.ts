/** Who is heard on which side. It is decided from headers and indexes, since it must hold for every segment. */
import { groupBy, largest } from '../collections.js';
import { addSound, assignSides, type Heard } from '../frames/calls/parties.js';
import type { MediaHeader, SourceParty } from '../frames/input.js';
import type { JoinedFiles, JoinedStream } from './files/joined-files.js';
import type { Candidate } from './selection.js';

/** A stream's end includes the mean length of its frames, which is up to this. */
const MAX_OVERLAP_MS = 1000;

type Times = Pick<JoinedStream, 'startMs' | 'endMs'>;

export function follows(earlier: Times, later: Times): boolean {
  return earlier.endMs <= Math.min(later.startMs + MAX_OVERLAP_MS, later.endMs - 1);
}

/** Gives a call's streams their parties and the sides that an export gives those. A relay's copies are left out. */
export async function withParties(files: JoinedFiles, candidates: Candidate[]): Promise<Candidate[]> {
  const parties = await partiesOf(files);
  const heard = candidates.flatMap((candidate): (Candidate & Heard)[] => {
    const party = parties.get(candidate.stream.number);
    if (party === 'copy') return [];
    const spurts = party && candidate.media === 'audio' ? spurtsOf(files, candidate.stream) : [];
    return [{ ...candidate, party, spurts, side: undefined }];
  });
  assignSides(heard);
  const sides = new Map(heard.flatMap(({ party, side }) => (side ? [[party?.place, side]] : [])));
  return heard.map(({ spurts: _, ...candidate }) => ({ ...candidate, side: sides.get(candidate.party?.place) }));
}

/** By the number of a stream. The header of a file is read where the first stream that begins in it does. */
async function partiesOf(files: JoinedFiles): Promise<Map<number, SourceParty | 'copy' | undefined>> {
  const parties = new Map<number, SourceParty | 'copy' | undefined>();
  for (const { info, streams } of files.playlist.items) {
    const own = new Set([...streams.values()].map(({ number }) => number));
    const fresh = files.streams.filter(({ number }) => own.has(number) && !parties.has(number));
    if (!info.call || fresh.length === 0) continue;
    const fromMs = Math.min(...fresh.map(({ startMs }) => startMs));
    const header: MediaHeader | undefined = (await files.read([{ fromMs, toMs: fromMs + 1 }], () => false))[0]?.header;
    for (const { number } of fresh) parties.set(number, header?.partyOf(number));
  }
  return parties;
}

function spurtsOf(files: JoinedFiles, stream: JoinedStream): Heard['spurts'] {
  const spurts: Heard['spurts'] = [];
  for (const slotMs of files.indexOf([stream]).activeMs) {
    const [fromMs, toMs] = [Math.max(slotMs, stream.startMs), Math.min(slotMs + files.toleranceMs, stream.endMs)];
    addSound(spurts, 1000 * fromMs, 1000 * Math.max(0, toMs - fromMs));
  }
  return spurts;
}

/**
 * Where nothing names the parties, each session is one, or each source of a lone session. If that gives more than two,
 * one that begins as another ends is taken to be that party on a new port or under a new SSRC.
 */
export function guessedParties(candidates: readonly Candidate[]): Candidate[][] {
  const bySession = [...groupBy(candidates, ({ stream }) => stream.session).values()];
  const bySource = [...groupBy(candidates, ({ stream }) => `${stream.ssrc} ${stream.collision}`).values()];
  const groups = bySession.length > 1 ? bySession : bySource;
  if (groups.length <= 2) return groups;
  const timesOf = (own: Candidate[]): Times => ({
    startMs: Math.min(...own.map(({ stream }) => stream.startMs)),
    endMs: largest(own, ({ stream }) => stream.endMs),
  });
  const parties: Candidate[][] = [];
  for (const group of groups.toSorted((a, b) => timesOf(a).startMs - timesOf(b).startMs)) {
    const { ssrc, name } = (group[0] as Candidate).stream;
    const ended = parties.filter((party) => party[0]?.stream.name === name && follows(timesOf(party), timesOf(group)));
    const own = ended.find((party) => party.some(({ stream }) => stream.ssrc === ssrc)) ?? ended[0];
    if (own) own.push(...group);
    else parties.push(group);
    // More than two are all in the middle, however many they are.
    if (parties.length > 2) break;
  }
  return parties;
}

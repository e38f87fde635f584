/** A call as Description Records. Each fact has a record of its own, so that a change rewrites only that. */
import type { DescriptionRecord } from '../asf/draft/header.js';
import { type Call, type CallEvent, type Party, partyLabel } from '../call.js';
import type { RecordingMetadata } from './metadata.js';
import { ownRecord, toCount } from './records.js';

export const MAX_CALL = { parties: 64, events: 1000, characters: 512 } as const;

const PARTY_FIELDS = ['number', 'name', 'uri'] as const;
const EVENT_KINDS: readonly CallEvent['kind'][] = ['hold', 'resume', 'transfer', 'pause', 'unpause', 'digits'];

export function callRecords(call: Call): DescriptionRecord[] {
  const { id, startedMs, answeredMs, endedMs, endReason } = call;
  const times = Object.entries({ started: startedMs, answered: answeredMs, ended: endedMs });
  const facts = [
    ['id', id],
    ['session', call.sessionId ?? null],
    ['reason', endReason],
    ...times.map(([name, timeMs]) => [name, timeMs && Math.round(timeMs)]),
    ['parties', Math.min(call.parties.length, MAX_CALL.parties)],
    ...call.parties
      .slice(0, MAX_CALL.parties)
      .flatMap((party, i) => PARTY_FIELDS.map((field) => [`party/${i}/${field}`, party[field]])),
    ...call.events
      .slice(0, MAX_CALL.events)
      .map(({ timeMs, kind, text }, i) => [`event/${i}`, `${Math.round(timeMs)} ${kind} ${text}`]),
  ];
  return facts.flatMap(([name, value]) =>
    value === null ? [] : ownRecord(`call/${name}`, `${value}`.replaceAll('\0', '').slice(0, MAX_CALL.characters)),
  );
}

/**
 * Says whose voice and picture an RTP session carries, by the party's place in the call, or that it is a relay's `copy`
 * of another. With an SSRC it speaks of that source alone.
 */
export function speakerRecord(session: number, party: number | 'copy', ssrc?: number): DescriptionRecord {
  return ownRecord(`call/speaker/${session}${ssrc === undefined ? '' : `/${ssrc}`}`, party);
}

function speakerText(metadata: RecordingMetadata, session: number, ssrc: number | undefined): string | undefined {
  return metadata.own(`call/speaker/${session}/${ssrc}`) ?? metadata.own(`call/speaker/${session}`);
}

export function speakerOf(metadata: RecordingMetadata, session: number, ssrc?: number): number | undefined {
  const party = speakerText(metadata, session, ssrc);
  return party === undefined || party === 'copy' ? undefined : toCount(party);
}

export function isRelayedCopy(metadata: RecordingMetadata, session: number, ssrc: number): boolean {
  return speakerText(metadata, session, ssrc) === 'copy';
}

export function partyAt(metadata: RecordingMetadata, place: number): Party {
  const text = (field: keyof Party): string | null => metadata.own(`call/party/${place}/${field}`) ?? null;
  return { number: text('number'), name: text('name'), uri: text('uri') };
}

/** The party of a call who is heard in a source. */
export interface SourceParty {
  place: number;
  label: string;
}

/** `copy` if the source is a relay's copy of another. */
export function partyHeardIn(
  metadata: RecordingMetadata,
  session: number,
  ssrc: number,
): SourceParty | 'copy' | undefined {
  const place = speakerOf(metadata, session, ssrc);
  if (place !== undefined) return { place, label: partyLabel(partyAt(metadata, place), place) };
  return isRelayedCopy(metadata, session, ssrc) ? 'copy' : undefined;
}

/** Undefined if the recording is not of a call. */
export function callOf(metadata: RecordingMetadata): Call | undefined {
  const text = (name: string): string | null => metadata.own(`call/${name}`) ?? null;
  const time = (name: string): number | null => toTimeMs(text(name) ?? '') || null;
  const id = text('id');
  if (id === null) return undefined;
  const events = metadata.ownList('call/event').flatMap((value): CallEvent[] => {
    const [timeMs, name, ...words] = value.split(' ');
    const kind = EVENT_KINDS.find((each) => each === name);
    return kind ? [{ timeMs: toTimeMs(timeMs), kind, text: words.join(' ') }] : [];
  });
  const sessionId = text('session');
  return {
    id,
    ...(sessionId && { sessionId }),
    parties: Array.from({ length: Math.min(toCount(text('parties') ?? ''), MAX_CALL.parties) }, (_, i) =>
      partyAt(metadata, i),
    ),
    startedMs: time('started') ?? 0,
    answeredMs: time('answered'),
    endedMs: time('ended'),
    endReason: text('reason'),
    events,
  };
}

/** The latest time that a Date can hold. */
const MAX_TIME_MS = 8.64e15;

const toTimeMs = (text: string | undefined): number => Math.min(toCount(text), MAX_TIME_MS);

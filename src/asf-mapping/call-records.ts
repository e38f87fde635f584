/** A call as Description Records. Each fact has a record of its own, so that a change rewrites only that. */
import type { DescriptionRecord } from '../asf/draft/header.js';
import type { Call, CallEvent, Party } from '../call.js';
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

/** Says whose voice and picture an RTP session carries, by the party's place in the call. */
export function speakerRecord(session: number, party: number): DescriptionRecord {
  return ownRecord(`call/speaker/${session}`, party);
}

export function speakerOf(metadata: RecordingMetadata, session: number): number | undefined {
  const party = metadata.own(`call/speaker/${session}`);
  return party === undefined ? undefined : toCount(party);
}

/** Undefined if the recording is not of a call. */
export function callOf(metadata: RecordingMetadata): Call | undefined {
  const text = (name: string): string | null => metadata.own(`call/${name}`) ?? null;
  const time = (name: string): number | null => toCount(text(name) ?? '') || null;
  const id = text('id');
  if (id === null) return undefined;
  const partyAt = (i: number): Party => ({
    number: text(`party/${i}/number`),
    name: text(`party/${i}/name`),
    uri: text(`party/${i}/uri`),
  });
  const events = metadata.ownList('call/event').flatMap((value): CallEvent[] => {
    const [timeMs, name, ...words] = value.split(' ');
    const kind = EVENT_KINDS.find((each) => each === name);
    return kind ? [{ timeMs: toCount(timeMs), kind, text: words.join(' ') }] : [];
  });
  return {
    id,
    parties: Array.from({ length: Math.min(toCount(text('parties') ?? ''), MAX_CALL.parties) }, (_, i) => partyAt(i)),
    startedMs: time('started') ?? 0,
    answeredMs: time('answered'),
    endedMs: time('ended'),
    endReason: text('reason'),
    events,
  };
}

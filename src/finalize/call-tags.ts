/** What players show of a call: tags and markers. */
import { type Call, callEventText, partyLabel } from '../call.js';

export interface Marker {
  timeMs: number;
  text: string;
}

export function callTitle({ parties }: Call): string {
  return `${partyLabel(parties[0], 0)} to ${partyLabel(parties[1], 1)}`;
}

export function callTags({ id, parties, startedMs, answeredMs, endedMs, endReason }: Call): [string, string][] {
  const dateOf = (timeMs: number | null): string | null => (timeMs ? new Date(timeMs).toJSON() : null);
  const tags = {
    ID: id,
    Caller: partyLabel(parties[0], 0),
    Callee: partyLabel(parties[1], 1),
    Started: dateOf(startedMs),
    Answered: dateOf(answeredMs),
    Ended: dateOf(endedMs),
    EndReason: endReason,
  };
  return Object.entries(tags).flatMap(([name, value]): [string, string][] => (value ? [[`Call/${name}`, value]] : []));
}

/** In the time of a file that starts at `startMs`. What happened in an earlier segment is left out. */
export function callMarkers(call: Call, startMs: number): Marker[] {
  const { answeredMs, endedMs, endReason, events } = call;
  return [
    ...(answeredMs === null ? [] : [{ timeMs: answeredMs, text: 'Answered' }]),
    ...events.map((event) => ({ timeMs: event.timeMs, text: callEventText(event) })),
    ...(endedMs === null ? [] : [{ timeMs: endedMs, text: `Ended: ${endReason}` }]),
  ]
    .map(({ timeMs, text }) => ({ timeMs: Math.round(timeMs - startMs), text }))
    .filter(({ timeMs }) => timeMs >= -MAX_LEAD_MS)
    .map(({ timeMs, text }) => ({ timeMs: Math.max(0, timeMs), text }));
}

/** A file starts with its first packet, which comes just after the answer. */
const MAX_LEAD_MS = 2000;

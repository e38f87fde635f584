/** What players show of a call: tags and markers. */
import { type Call, partyLabel } from '../call.js';

export type { Marker } from '../asf-mapping/events.js';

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

import type { Call, Party } from '../../../src/call.js';
import type { SourceReport } from '../../../src/inspect/report.js';
import type { DetailedReport } from '../../http/reader-worker.js';

export const callIn = (report: DetailedReport & { call?: Call | null }): Call | undefined => report.call ?? undefined;

/** The place in the call of the party that a source carries. */
export const partyOf = (source: SourceReport & { party?: number | null }): number | undefined =>
  source.party ?? undefined;

export function partyName(party: Party | undefined): string {
  const address = party?.number || party?.uri || '';
  return party?.name && address && party.name !== address ? `${party.name} (${address})` : party?.name || address;
}

export const roleOf = (index: number): string => ['Caller', 'Callee'][index] ?? `Party ${index + 1}`;

import type { Party } from '../../../src/call.js';

export function partyName(party: Party | undefined): string {
  const address = party?.number || party?.uri || '';
  return party?.name && address && party.name !== address ? `${party.name} (${address})` : party?.name || address;
}

export const roleOf = (index: number): string => ['Caller', 'Callee'][index] ?? `Party ${index + 1}`;

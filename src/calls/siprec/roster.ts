/** Who is in a recorded call and which streams they send, from all of its metadata so far. */
import { MAX_CALL } from '../../asf-mapping/call-records.js';
import type { Party } from '../../call.js';
import type { Metadata } from './metadata.js';

/** Stream IDs that are remembered. The oldest give way. */
const MAX_STREAM_IDS = 256;

interface Member {
  id: string;
  party: Party;
  sends: string[];
  hasLeft: boolean;
}

export class Roster {
  sessionId: string | undefined;
  /** A member keeps its place, which is its place among the call's parties. */
  readonly #members: Member[] = [];
  readonly #labels = new Map<string, string>();

  get parties(): Party[] {
    return this.#members.map(({ party }) => party);
  }

  hasLeft(place: number): boolean {
    return this.#members[place]?.hasLeft ?? false;
  }

  /** The places of those who send the stream with this label. A mixed stream has several. */
  sendersOf(label: string | undefined): number[] {
    const isMeant = (id: string): boolean => (this.#labels.get(id) ?? id) === label;
    return this.#members.flatMap(({ sends, hasLeft }, place) => (!hasLeft && sends.some(isMeant) ? [place] : []));
  }

  apply({ isPartial, sessionId, participants, labels }: Metadata): void {
    this.sessionId ??= sessionId;
    for (const [id, label] of labels) {
      this.#labels.delete(id);
      this.#labels.set(id, label);
    }
    for (const id of [...this.#labels.keys()].slice(0, -MAX_STREAM_IDS)) this.#labels.delete(id);
    // Some senders call a document complete that has only a time or a stream in it.
    const isSnapshot = !isPartial && [...participants.values()].some(({ party }) => party);
    const unnamed = this.#members.filter(({ id }) => !participants.has(id));
    if (isSnapshot) for (const member of unnamed) member.hasLeft = true;
    for (const [id, { party, sends, hasLeft }] of participants) {
      const member = this.#members.find((each) => each.id === id) ?? (party && this.#admit(id, party));
      if (!member) continue;
      if (party)
        member.party = party.uri === member.party.uri ? { ...party, name: party.name ?? member.party.name } : party;
      member.sends = sends?.slice(0, MAX_STREAM_IDS) ?? member.sends;
      member.hasLeft = hasLeft ?? (member.hasLeft && !isSnapshot);
    }
  }

  /** Someone who comes back under a new ID is the same party. */
  #admit(id: string, party: Party): Member | undefined {
    const known = this.#members.find((each) => each.hasLeft && party.uri !== null && each.party.uri === party.uri);
    if (known) return Object.assign(known, { id, hasLeft: false });
    if (this.#members.length >= MAX_CALL.parties) return undefined;
    this.#members.push({ id, party, sends: [], hasLeft: false });
    return this.#members.at(-1);
  }
}

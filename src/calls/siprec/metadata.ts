/** One document of recording metadata (RFC 7865), or of its drafts, which many phone systems still send. */
import { MAX_CALL } from '../../asf-mapping/call-records.js';
import type { Party } from '../../call.js';
import { entry } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { partyOf } from '../../sip/address.js';
import type { BodyPart } from '../../sip/body.js';
import { childrenOf, parseXml, textOf, type XmlElement } from './xml.js';

/** What is left undefined has not been mentioned. */
export interface Participant {
  party?: Party;
  /** The IDs of the streams that it sends. */
  sends?: string[];
  hasLeft?: boolean;
}

export interface Metadata {
  /** It holds only what has changed. */
  isPartial: boolean;
  /** Of the call that is being recorded. */
  sessionId: string | undefined;
  /** By ID, the caller first. */
  participants: Map<string, Participant>;
  /** The SDP label of each stream ID. */
  labels: Map<string, string>;
}

export function isMetadata({ type, bytes }: BodyPart): boolean {
  return (
    type.includes('rs-metadata') || (/^$|xml/.test(type) && /<(\w+:)?recording[\s>]/.test(bytes.toString('latin1')))
  );
}

/** Throws `DAMAGED` or `LIMIT`. */
export function parseMetadata(bytes: Uint8Array): Metadata {
  const root = parseXml(bytes);
  if (!root.name.startsWith('recording')) throw new AsfrecError('DAMAGED', 'its root element is not <recording>');
  const participants = new Map<string, Participant>();
  const about = (element: XmlElement): Participant => entry(participants, idOf(element, 'participant'), () => ({}));
  const listed = childrenOf(root, 'participant').sort((a, b) => Number(isCaller(b)) - Number(isCaller(a)));
  for (const element of listed) {
    const [participant, party] = [about(element), partyIn(element)];
    if (party) participant.party = party;
    // The drafts put inside a participant what the RFC puts in associations.
    if (element.children.some(({ name }) => name === 'send' || name === 'recv')) addSends(participant, element);
    if (element.children.some(({ name }) => name.endsWith('associate-time'))) addPresence(participant, element);
  }
  for (const element of childrenOf(root, 'participantstreamassoc')) addSends(about(element), element);
  for (const element of childrenOf(root, 'participantsessionassoc')) addPresence(about(element), element);
  const labels = childrenOf(root, 'stream').flatMap((stream) => {
    const label = textOf(stream, 'label');
    return label === undefined ? [] : [[idOf(stream, 'stream'), clipped(label)] as const];
  });
  const sessionId = textOf(childrenOf(root, 'session')[0], 'sipsessionid');
  return {
    sessionId: sessionId && clipped(sessionId),
    isPartial: textOf(root, 'datamode')?.toLowerCase() === 'partial',
    participants,
    labels: new Map(labels),
  };
}

function clipped(text: string): string {
  return text.slice(0, MAX_CALL.characters);
}

function idOf({ attributes }: XmlElement, kind: 'participant' | 'stream'): string {
  return clipped(attributes.get(`${kind}_id`) ?? attributes.get('id') ?? '');
}

/** The RFC does not say who called, and senders list the caller first. Oracle's SBCs say it in an extension. */
function isCaller(participant: XmlElement): boolean {
  return childrenOf(participant, 'extensiondata').some((data) => textOf(data, 'callingparty') === 'true');
}

function partyIn(participant: XmlElement): Party | undefined {
  const [nameId] = childrenOf(participant, 'nameid');
  const aor = nameId?.attributes.get('aor') || textOf(participant, 'aor');
  const name = textOf(nameId, 'name') ?? textOf(participant, 'name');
  if (!aor && !name) return undefined;
  // Some senders leave the scheme out, and give `user@host` or only a number.
  const uri = clipped(aor ?? '').replace(/^(?!.*\b(?:sips?|tel):)(?=.)/i, aor?.includes('@') ? 'sip:' : 'tel:');
  const party = partyOf(uri);
  return { ...party, name: name ? clipped(name) : party.name };
}

function addSends(participant: Participant, element: XmlElement): void {
  participant.sends ??= [];
  for (const send of childrenOf(element, 'send'))
    participant.sends.push(clipped(textOf(send, 'id') ?? send.text.trim()));
}

/** One who leaves a session and joins another, as in a transfer, is still there. */
function addPresence(participant: Participant, element: XmlElement): void {
  participant.hasLeft = participant.hasLeft !== false && textOf(element, 'disassociate-time') !== undefined;
}

/** The SIP of one Call-ID, with its forks and on all its legs, as seen from the side. A transfer gives a call another. */
import type { Party } from '../call.js';
import { AsfrecError } from '../errors.js';
import type { NamedEndpoint } from '../pcap/datagram.js';
import { parseSdp, type SessionDescription } from '../sdp/description.js';
import { headerParameter, partyOf } from '../sip/address.js';
import { sdpOf } from '../sip/body.js';
import type { SipMessage } from '../sip/message.js';
import { agreed, isOnHold, offered, type Reception } from '../sip/offer-answer.js';
import { type Leg, Legs, otherSide, remember, type Side, type Transaction } from './legs.js';

/** What a message has changed. */
export type DialogChange =
  | { kind: 'media'; side: Side; leg: Leg; receptions: Reception[] }
  | { kind: 'answered' | 'referAccepted' | 'referRefused' }
  | { kind: 'hold' | 'resume'; side: Side }
  | { kind: 'refer'; side: Side; target: Party };

export interface Ending {
  timeUs: number;
  /** A side that hung up, or else the reason. */
  cause: Side | string;
  /** The caller is expected to try again, with credentials or elsewhere. */
  mayRetry: boolean;
}

const isChallenge = (code: number): boolean => code === 401 || code === 407;
/** Redirections, challenges and a session timer that is too short. */
const invitesRetry = (code: number): boolean => code < 400 || isChallenge(code) || code === 422;

const tagOf = ({ headers }: SipMessage, name: 'from' | 'to'): string | undefined =>
  headerParameter(headers.get(name), 'tag');

export class Dialog {
  readonly id: string;
  readonly startUs: number;
  /** Of its latest message or packet. */
  activeUs: number;
  isAnswered: boolean;
  isHeld = false;
  ending: Ending | undefined;
  readonly callerTag: string | undefined;
  readonly #legs = new Legs();
  /** Of the fork that answered. */
  #calleeTag: string | undefined;

  /** An INVITE with a To tag belongs to a call that was answered before we listened. */
  constructor(invite: SipMessage, timeUs: number) {
    this.id = invite.callId;
    this.startUs = this.activeUs = timeUs;
    this.callerTag = tagOf(invite, 'from');
    this.#calleeTag = tagOf(invite, 'to');
    this.isAnswered = this.#calleeTag !== undefined;
  }

  add(message: SipMessage, from: NamedEndpoint, to: NamedEndpoint, timeUs: number): DialogChange[] {
    const { method, status } = message;
    const [client, server] = status ? [to, from] : [from, to];
    const side = this.#clientSide(message) ?? this.#legs.sideOf(client, server);
    const isFirstInvite = method === 'INVITE' && !status && !this.isAnswered && tagOf(message, 'to') === undefined;
    const [caller, callee] = side === 0 ? [client, server] : [server, client];
    const leg = this.#legs.between(caller, callee, isFirstInvite);
    if (!leg) return [];
    this.activeUs = Math.max(this.activeUs, timeUs);
    const key = `${side} ${message.sequence} ${method}`;
    if (status) return this.#addResponse(message, status, leg, side, key);
    const digest = digestOf(message.body);
    if (leg.transactions.get(key)?.digest === digest) return [];
    const transaction = remember(leg.transactions, key, { digest, offer: undefined, responses: new Map() });
    if (isFirstInvite) {
      leg.ringing = message.sequence;
      this.ending = undefined;
    }
    return this.#addRequest(message, leg, side, transaction);
  }

  #clientSide(message: SipMessage): Side | undefined {
    if (this.callerTag === undefined) return undefined;
    if (tagOf(message, 'from') === this.callerTag) return 0;
    return tagOf(message, 'to') === this.callerTag ? 1 : undefined;
  }

  #addRequest(message: SipMessage, leg: Leg, side: Side, transaction: Transaction): DialogChange[] {
    const { method, headers } = message;
    if (method === 'REFER') return [{ kind: 'refer', side, target: partyOf(headers.get('refer-to')) }];
    if (method === 'CANCEL') this.#fail(leg, message.sequence, 'the caller cancelled', false);
    if (method === 'BYE') {
      // If two forks answer, the caller hangs up on the second.
      const tag = tagOf(message, side === 0 ? 'to' : 'from');
      if ((tag ?? this.#calleeTag) === (this.#calleeTag ?? tag))
        this.ending ??= { timeUs: this.activeUs, cause: side, mayRetry: false };
    }
    const sdp = descriptionIn(message);
    if (!sdp) return [];
    const { lateOffer } = leg;
    if (lateOffer && (method === 'ACK' || method === 'PRACK')) {
      leg.lateOffer = undefined;
      return this.#agree(leg, otherSide(side), lateOffer, sdp, side);
    }
    if (method === 'ACK') return [];
    transaction.offer = sdp;
    return [{ kind: 'media', side, leg, receptions: offered(sdp) }];
  }

  #addResponse(
    message: SipMessage,
    { code, phrase }: { code: number; phrase: string },
    leg: Leg,
    side: Side,
    key: string,
  ): DialogChange[] {
    const { method, sequence, body } = message;
    const { offer, responses } = leg.transactions.get(key) ?? remember(leg.transactions, key, this.#unseen(key));
    const tag = tagOf(message, 'to');
    const identity = `${code} ${tag} ${digestOf(body)}`;
    if (responses.has(identity)) return [];
    const isSuccess = code >= 200 && code < 300;
    // A 200 need not repeat the answer of its fork's reliable 183, though another fork has answered since.
    const earlier = isSuccess ? [...responses.values()].findLast((each) => each.tag === tag && each.answer) : undefined;
    const sdp = code < 300 ? (descriptionIn(message) ?? earlier?.answer) : undefined;
    remember(responses, identity, { tag, answer: offer && sdp });
    if (method === 'REFER' && code >= 200) return [{ kind: isSuccess ? 'referAccepted' : 'referRefused' }];
    // A BYE that is challenged has ended nothing yet.
    if (method === 'BYE' && isChallenge(code) && this.ending?.cause === side) this.ending = undefined;
    if (method === 'INVITE' && code >= 300) this.#fail(leg, sequence, `${code} ${phrase}`.trim(), invitesRetry(code));

    const changes: DialogChange[] = [];
    if (sdp && offer) {
      // The first INVITE's 200 can pass a proxy after the call counts as answered, with an answer that UPDATE has replaced.
      const isFirstInvite = method === 'INVITE' && side === 0 && sequence === leg.ringing;
      changes.push(...(isFirstInvite ? mediaOf(leg, side, offer, sdp) : this.#agree(leg, side, offer, sdp, side)));
    } else if (sdp && method === 'INVITE') {
      leg.lateOffer = sdp;
      changes.push({ kind: 'media', side: otherSide(side), leg, receptions: offered(sdp) });
    }
    if (method === 'INVITE' && isSuccess && !this.isAnswered) {
      this.isAnswered = true;
      this.#calleeTag = tag;
      this.ending = undefined;
      changes.push({ kind: 'answered' });
    }
    return changes;
  }

  /** A response may come from another address than its request went to. */
  #unseen(key: string): Transaction {
    const offer = this.#legs.all.map(({ transactions }) => transactions.get(key)?.offer).findLast(Boolean);
    return { digest: undefined, offer, responses: new Map() };
  }

  /** While any leg or fork still rings, the call goes on. */
  #fail(leg: Leg, sequence: number, cause: string, mayRetry: boolean): void {
    if (this.isAnswered || leg.ringing !== sequence) return;
    leg.ringing = undefined;
    if (this.#legs.all.every(({ ringing }) => ringing === undefined))
      this.ending = { timeUs: this.activeUs, cause, mayRetry };
  }

  /** `asker` sent the request, and so is the one who holds or resumes. */
  #agree(leg: Leg, offerer: Side, offer: SessionDescription, answer: SessionDescription, asker: Side): DialogChange[] {
    const changes = mediaOf(leg, offerer, offer, answer);
    // Early media and announcements go one way without being a hold.
    if (!this.isAnswered) return changes;
    leg.isHeld = isOnHold(offer) || isOnHold(answer);
    const isHeld = this.#legs.all.some((each) => each.isHeld);
    if (isHeld !== this.isHeld) changes.push({ kind: isHeld ? 'hold' : 'resume', side: asker });
    this.isHeld = isHeld;
    return changes;
  }
}

function mediaOf(leg: Leg, offerer: Side, offer: SessionDescription, answer: SessionDescription): DialogChange[] {
  return [
    { kind: 'media', side: offerer, leg, receptions: agreed(offer, answer, 'offer') },
    { kind: 'media', side: otherSide(offerer), leg, receptions: agreed(answer, offer, 'answer') },
  ];
}

function descriptionIn(message: SipMessage): SessionDescription | undefined {
  const sdp = sdpOf(message);
  try {
    return sdp && parseSdp(sdp);
  } catch (error) {
    if (!(error instanceof AsfrecError)) throw error;
    return undefined;
  }
}

/** Enough to tell a retransmission from a new body. */
function digestOf(body: Buffer): number {
  let digest = body.length;
  for (const byte of body) digest = (Math.imul(digest, 31) + byte) | 0;
  return digest;
}

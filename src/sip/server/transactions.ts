/** Server transactions (RFC 3261, 17.2, and RFC 6026): a request takes effect once, however often it comes. */
import { headerParameter } from '../address.js';
import type { SipMessage } from '../message.js';
import { encodeReply, type Peer, type Reply, replyPort, tagOf, topVia } from './reply.js';
import { Retransmissions, TIMEOUT_US } from './retransmissions.js';

/** What is kept of finished transactions. Beyond it, the oldest are forgotten early. */
export const MAX_TRANSACTION_BYTES = 32 * 1024 * 1024;
/** About what an entry takes besides its text. */
const ENTRY_BYTES = 512;

interface Entry {
  branch: string;
  /** Of the last response, or 0 before the first. */
  code: number;
  response: Buffer | undefined;
  expiresUs: number;
  bytes: number;
}

/** The branch is left out, so that the ACK of a 2xx, which has its own, finds its INVITE as any other ACK does. */
export function transactionKey(request: SipMessage, method = request.method): string {
  return JSON.stringify([request.callId, tagOf(request, 'from'), request.sequence, method]);
}

function branchOf(request: SipMessage): string {
  const via = topVia(request);
  return JSON.stringify([via.split(';')[0], headerParameter(via, 'branch')]);
}

export class Transactions {
  /** In the order in which they expire. */
  readonly #entries = new Map<string, Entry>();
  readonly #retransmissions = new Retransmissions();
  #bytes = 0;

  /** Begins a transaction. If the request is a repeat, this sends the last response again and returns false. */
  begin(request: SipMessage, peer: Peer, nowUs: number): boolean {
    const [key, branch] = [transactionKey(request), branchOf(request)];
    const known = this.#entries.get(key);
    if (known?.branch === branch) {
      if (known.response) peer.send(known.response, replyPort(request, peer));
      return false;
    }
    this.#keep(key, branch, 0, undefined, nowUs);
    return true;
  }

  /** Whether an INVITE that is being answered, or has been accepted, has come again by another path (8.2.2.2). */
  isMerged(request: SipMessage): boolean {
    if (request.method !== 'INVITE' || tagOf(request, 'to')) return false;
    const known = this.#entries.get(transactionKey(request));
    return known !== undefined && known.code < 300 && known.branch !== branchOf(request);
  }

  hasInviteOf(cancel: SipMessage): boolean {
    return this.#entries.get(transactionKey(cancel, 'INVITE'))?.branch === branchOf(cancel);
  }

  /** A final response to an INVITE is repeated until its ACK: a 2xx always, since a later hop may be UDP. */
  respond(request: SipMessage, peer: Peer, reply: Reply, localTag: string, nowUs: number, onNoAck?: () => void): void {
    const key = transactionKey(request);
    const [response, port] = [encodeReply(request, peer, reply, localTag), replyPort(request, peer)];
    const send = (): void => peer.send(response, port);
    this.#keep(key, branchOf(request), reply.code, response, nowUs);
    if (request.method === 'INVITE' && (reply.code === 200 || (reply.code > 200 && peer.transport === 'UDP')))
      this.#retransmissions.start(key, send, nowUs, onNoAck);
    send();
  }

  acknowledge(key: string): void {
    this.#retransmissions.stop(key);
  }

  advance(nowUs: number): void {
    this.#retransmissions.advance(nowUs);
    this.#prune(nowUs);
  }

  #keep(key: string, branch: string, code: number, response: Buffer | undefined, nowUs: number): void {
    this.#forget(key);
    const bytes = ENTRY_BYTES + key.length + branch.length + (response?.length ?? 0);
    this.#entries.set(key, { branch, code, response, expiresUs: nowUs + TIMEOUT_US, bytes });
    this.#bytes += bytes;
    if (this.#bytes > MAX_TRANSACTION_BYTES) this.#prune(nowUs, 0.9 * MAX_TRANSACTION_BYTES);
  }

  #prune(nowUs: number, maxBytes = MAX_TRANSACTION_BYTES): void {
    for (const [key, { expiresUs }] of this.#entries) {
      if (expiresUs > nowUs && this.#bytes <= maxBytes) return;
      this.#forget(key);
    }
  }

  #forget(key: string): void {
    this.#bytes -= this.#entries.get(key)?.bytes ?? 0;
    this.#entries.delete(key);
    this.#retransmissions.stop(key);
  }
}

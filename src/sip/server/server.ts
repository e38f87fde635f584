/** A user agent server (RFC 3261, 8.2 and 12 to 15). It owns no socket or timer, and is told the time. */
import type { SipMessage } from '../message.js';
import { CAPABILITIES, refusalOf } from './checks.js';
import { Dialog, dialogKey, newTag, type Session } from './dialog.js';
import { encodeReply, type Peer, type Reply, replyPort, tagOf } from './reply.js';
import { Retransmissions } from './retransmissions.js';
import { Transactions, transactionKey } from './transactions.js';

export interface Application {
  /** Why no further call can be taken, while none can. */
  whyFull(dialogs: number): string | undefined;
  open(invite: SipMessage, peer: Peer, nowUs: number): Session;
  /** An INVITE or an UPDATE has been refused. */
  onRefusal(request: SipMessage, peer: Peer, reply: Reply): void;
  /** A session has thrown. */
  onBug(error: unknown): void;
}

/** With a call to `advance` every 100 ms, 100 Trying goes out within the 200 ms of 17.2.1. */
const TRYING_US = 100_000;
const RETRY_AFTER = { 'Retry-After': '2' };

export class SipServer {
  readonly #application: Application;
  readonly #transactions = new Transactions();
  /** By local tag. */
  readonly #byes = new Retransmissions();
  readonly #dialogs = new Map<string, Dialog>();
  #nowUs = 0;

  constructor(application: Application) {
    this.#application = application;
  }

  receive(message: SipMessage, peer: Peer, nowUs: number): void {
    this.#nowUs = nowUs;
    if (message.status) {
      if (message.status.code >= 200) this.#byes.stop(tagOf(message, 'from'));
    } else if (message.method === 'ACK') {
      this.#acknowledge(message);
    } else if (this.#transactions.isMerged(message)) {
      peer.send(encodeReply(message, peer, { code: 482 }, newTag()), replyPort(message, peer));
    } else if (message.headers.has('via') && this.#transactions.begin(message, peer, nowUs)) {
      const dialog = this.#dialogOf(message);
      const reply = refusalOf(message) ?? this.#handle(message, peer, dialog);
      if (reply) this.#respond(message, peer, reply, dialog);
    }
  }

  /** Call it about every 100 ms. */
  advance(nowUs: number): void {
    this.#nowUs = nowUs;
    this.#transactions.advance(nowUs);
    this.#byes.advance(nowUs);
    for (const dialog of this.#dialogs.values()) {
      const { pending } = dialog;
      if (pending && nowUs >= pending.tryingDueUs) {
        pending.tryingDueUs = Infinity;
        this.#respond(pending.request, pending.peer, { code: 100 }, dialog);
      }
      const reason = pending ? undefined : dialog.session.reasonToEnd(nowUs, dialog.lapseAt(nowUs));
      if (reason) this.#hangUp(dialog, reason);
    }
  }

  /** Ends every dialog, and tells the peers. */
  hangUpAll(reason: string, nowUs: number): void {
    this.#nowUs = nowUs;
    for (const dialog of this.#dialogs.values()) this.#hangUp(dialog, reason);
  }

  #dialogOf(request: SipMessage): Dialog | undefined {
    const [dialog, tag] = [this.#dialogs.get(dialogKey(request)), tagOf(request, 'to')];
    return !tag || tag === dialog?.localTag ? dialog : undefined;
  }

  /** Undefined if the response comes later. */
  #handle(request: SipMessage, peer: Peer, dialog: Dialog | undefined): Reply | undefined {
    const { method } = request;
    if (method === 'CANCEL') return this.#cancel(request, peer, dialog);
    if (dialog) return this.#handleInDialog(request, peer, dialog);
    if (tagOf(request, 'to') || (method !== 'INVITE' && method !== 'OPTIONS')) return { code: 481 };
    // OPTIONS gets what an INVITE would (11.2), so that a sender that polls learns in time to go elsewhere.
    const cause = this.#application.whyFull(this.#dialogs.size);
    if (cause) return { code: 503, cause };
    if (method === 'OPTIONS') return { code: 200, headers: CAPABILITIES };
    const opened = new Dialog(request, peer, this.#application.open(request, peer, this.#nowUs));
    this.#dialogs.set(opened.key, opened);
    return void this.#negotiate(request, peer, opened);
  }

  #handleInDialog(request: SipMessage, peer: Peer, dialog: Dialog): Reply | undefined {
    const { method, sequence } = request;
    if (method === 'INVITE' && !tagOf(request, 'to') && sequence <= dialog.remoteSequence) return { code: 482 };
    if (sequence < dialog.remoteSequence) return { code: 500, cause: 'its CSeq is lower than an earlier one' };
    dialog.remoteSequence = sequence;
    if (method === 'OPTIONS') return { code: 200, headers: CAPABILITIES };
    if (method === 'INVITE' || method === 'UPDATE') {
      if (dialog.pending) return { code: 500, cause: 'an earlier offer has no answer yet', headers: RETRY_AFTER };
      return void this.#negotiate(request, peer, dialog);
    }
    dialog.session.inform(request, this.#nowUs);
    if (method === 'BYE') this.#end(dialog, undefined);
    return { code: 200 };
  }

  /** A re-INVITE takes no time worth saving, so only the first INVITE is given up. */
  #cancel(cancel: SipMessage, peer: Peer, dialog: Dialog | undefined): Reply | undefined {
    if (!this.#transactions.hasInviteOf(cancel)) return { code: 481 };
    this.#respond(cancel, peer, { code: 200 }, dialog);
    if (dialog && !dialog.isEstablished) this.#end(dialog, 'it was cancelled');
    return undefined;
  }

  async #negotiate(request: SipMessage, peer: Peer, dialog: Dialog): Promise<void> {
    const isInvite = request.method === 'INVITE';
    dialog.pending = { request, peer, tryingDueUs: isInvite ? this.#nowUs + TRYING_US : Infinity };
    const reply = await dialog.session.negotiate(request, this.#nowUs).catch((error: unknown): Reply => {
      this.#application.onBug(error);
      return { code: 500, cause: 'an internal error' };
    });
    // The dialog has ended meanwhile, and the request has had its response.
    if (!dialog.pending) return;
    dialog.pending = undefined;
    if (reply.code !== 200) {
      this.#respond(request, peer, reply, dialog);
      if (!dialog.isEstablished) this.#end(dialog, reply.cause ?? 'it was refused');
      return;
    }
    if (isInvite) this.#expectAck(dialog, transactionKey(request));
    const headers = dialog.accept(request, peer, this.#nowUs);
    this.#transactions.respond(request, peer, { ...reply, headers }, dialog.localTag, this.#nowUs, () => {
      dialog.hasMissedAck = true;
    });
  }

  #acknowledge(ack: SipMessage): void {
    const [key, dialog] = [transactionKey(ack, 'INVITE'), this.#dialogOf(ack)];
    this.#transactions.acknowledge(key);
    if (dialog?.unacknowledged !== key) return;
    dialog.unacknowledged = undefined;
    dialog.hasMissedAck = false;
    dialog.session.inform(ack, this.#nowUs);
  }

  /** A later INVITE, or the end of the dialog, makes the last one's ACK needless. */
  #expectAck(dialog: Dialog, key: string | undefined): void {
    if (dialog.unacknowledged) this.#transactions.acknowledge(dialog.unacknowledged);
    dialog.unacknowledged = key;
  }

  #respond(request: SipMessage, peer: Peer, reply: Reply, dialog: Dialog | undefined): void {
    const full = reply.code === 503 ? { ...reply, headers: RETRY_AFTER } : reply;
    this.#transactions.respond(request, peer, full, dialog?.localTag ?? newTag(), this.#nowUs);
    if (reply.cause && (request.method === 'INVITE' || request.method === 'UPDATE'))
      this.#application.onRefusal(request, peer, reply);
  }

  #hangUp(dialog: Dialog, reason: string): void {
    this.#end(dialog, reason, dialog.isEstablished ? { code: 487 } : { code: 503, cause: reason });
    if (!dialog.isEstablished) return;
    const { send, isReliable } = dialog.bye(reason);
    if (!isReliable) this.#byes.start(dialog.localTag, send, this.#nowUs);
    send();
  }

  #end(dialog: Dialog, reason: string | undefined, toPending: Reply = { code: 487 }): void {
    const { pending } = dialog;
    this.#dialogs.delete(dialog.key);
    this.#expectAck(dialog, undefined);
    dialog.pending = undefined;
    if (pending) this.#respond(pending.request, pending.peer, toPending, dialog);
    dialog.session.end(reason, this.#nowUs);
  }
}

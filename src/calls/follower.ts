/** Follows the calls in traffic that is only overheard. It owns no socket, timer or file, and is told the time. */
import type { Call } from '../call.js';
import type { Datagram } from '../pcap/datagram.js';
import { isVersion2, startsMessage } from '../pcap/signatures.js';
import { headerParameter, partyOf } from '../sip/address.js';
import { parseSipDatagram, type SipMessage } from '../sip/message.js';
import type { CallRecording } from './call-recording.js';
import { Dialog } from './dialog.js';
import { type CallHost, FollowedCall, identityOf, type Member, partiesIn, type Timeouts } from './followed-call.js';
import { MediaRouter, type StreamListener } from './media-router.js';
import type { StrayReport } from './strays.js';

export interface FollowerOptions {
  /** Called at a call's first RTP packet. The recording must be made with this `call`. Undefined leaves it out. */
  open(call: Call): CallRecording | undefined;
  /** Called once for every call, after its recording has been ended. A call with no media has none. */
  ended(call: Call, recording: CallRecording | undefined): void;
  /** Called for an INVITE that is not followed because there are too many calls. */
  onRefusal?: ((callId: string) => void) | undefined;
  /** The wall clock, from the Unix epoch, at a time on the follower's clock. Recordings must have the same. */
  wallClockAt(timeUs: number): number;
  /** How long an answered call that is not on hold may be silent. */
  idleMs?: number | undefined;
  /** At the same time. */
  maxCalls?: number | undefined;
  onStream?: StreamListener | undefined;
}

export const MAX_FOLLOWED_CALLS = 20_000;
const DEFAULT_IDLE_MS = 60_000;
/** With the writer's own interval, this keeps what a kill may lose of a silent call under a second. */
const SWEEP_INTERVAL_US = 250_000;
/** A clock that steps back by more than this ends every call. */
const STEP_BACK_US = 60e6;

const METHODS = new Set(['INVITE', 'ACK', 'PRACK', 'UPDATE', 'CANCEL', 'BYE', 'REFER']);

export class CallFollower {
  /** INVITEs that were not followed because there were too many calls. */
  refused = 0;
  /** For the calls that begin from now on. */
  timeouts: Timeouts;
  readonly #options: FollowerOptions;
  readonly #host: CallHost;
  readonly #calls = new Set<FollowedCall>();
  /** Those that have had no media, oldest first. They make room, so a flood of INVITEs harms no recording. */
  readonly #silent = new Set<FollowedCall>();
  /** By Call-ID. */
  readonly #dialogs = new Map<string, { followed: FollowedCall; member: Member }>();
  /** The calls in which a REFER waits for its INVITE. */
  readonly #referring = new Set<FollowedCall>();
  #serial = 0;
  #sweptUs = -Infinity;

  constructor(options: FollowerOptions) {
    this.#options = options;
    this.timeouts = { idleMs: options.idleMs ?? DEFAULT_IDLE_MS };
    this.#host = {
      router: new MediaRouter(options.onStream),
      wallClockAt: (timeUs) => options.wallClockAt(timeUs),
      open: (followed) => {
        this.#silent.delete(followed);
        return options.open(followed.call);
      },
    };
  }

  /** How many calls it is following. */
  get size(): number {
    return this.#calls.size;
  }

  /** RTP that belonged to no call. It is complete after `end`. */
  get strays(): StrayReport {
    return this.#host.router.strays.report;
  }

  /** The datagram is borrowed. `timeUs` is a whole number. */
  add(datagram: Datagram, timeUs: number = datagram.timeUs): void {
    this.advance(timeUs);
    const { payload } = datagram;
    if (payload.length > 0 && isVersion2(payload.u8(0))) {
      this.#host.router.add(datagram, timeUs);
    } else if (datagram.isMessage || startsMessage(payload)) {
      const message = parseSipDatagram(payload.view);
      if (message && METHODS.has(message.method)) this.#addMessage(message, datagram, timeUs);
    }
  }

  /** Call it about ten times a second while no packets come. */
  advance(nowUs: number): void {
    if (nowUs < this.#sweptUs - STEP_BACK_US) this.end('the clock stepped back');
    if (nowUs - this.#sweptUs < SWEEP_INTERVAL_US) return;
    this.#sweptUs = nowUs;
    this.#host.router.strays.advance(nowUs);
    for (const followed of this.#calls) if (followed.advance(nowUs)) this.#close(followed, '');
  }

  /** Ends every call. Those that are still going on get this reason. */
  end(reason: string): void {
    for (const followed of this.#calls) this.#close(followed, reason);
    this.#host.router.strays.advance(Infinity);
    this.#sweptUs = -Infinity;
  }

  #addMessage(message: SipMessage, { from, to }: Datagram, timeUs: number): void {
    const { callId, method, status } = message;
    if (!this.#dialogs.has(callId) && method === 'INVITE' && !status) this.#begin(message, timeUs);
    const known = this.#dialogs.get(callId);
    if (!known) return;
    known.followed.add(known.member, message, from, to, timeUs);
    if (known.followed.referral) this.#referring.add(known.followed);
  }

  #begin(invite: SipMessage, timeUs: number): void {
    const transfer = this.#referred(invite, timeUs) ?? this.#replacing(invite, timeUs);
    if (!transfer && !this.#makeRoom()) {
      this.refused++;
      this.#options.onRefusal?.(invite.callId);
      return;
    }
    const followed = transfer?.followed ?? new FollowedCall(invite, timeUs, this.#host, this.timeouts);
    if (!transfer) for (const calls of [this.#calls, this.#silent]) calls.add(followed);
    const member = followed.join(new Dialog(invite, timeUs), ++this.#serial, transfer?.parties ?? [0, 1]);
    this.#dialogs.set(invite.callId, { followed, member });
  }

  /** The INVITE that a REFER asked for (RFC 3515) goes to its target, and names the transferee or the transferor. */
  #referred(invite: SipMessage, timeUs: number): Transfer | undefined {
    const [from, to] = partiesIn(invite);
    const targets = [to, partyOf(invite.uri)].map(identityOf);
    const referrer = identityOf(partyOf(invite.headers.get('referred-by')));
    for (const followed of this.#referring) {
      const { referral, call } = followed;
      if (!referral) this.#referring.delete(followed);
      if (!referral || followed.isFull || !targets.includes(identityOf(referral.target) ?? '')) continue;
      const [transferee, transferor] = [referral.transferee, referral.transferor].map(
        (place) => identityOf(call.parties[place] ?? from) ?? '',
      );
      if (identityOf(from) === transferee || referrer === transferor)
        return { followed, parties: [referral.transferee, followed.transferTo(to, timeUs)] };
    }
    return undefined;
  }

  /** An INVITE with Replaces (RFC 3891) goes to the party who stays, whose own tag is its `to-tag`. */
  #replacing(invite: SipMessage, timeUs: number): Transfer | undefined {
    const replaces = invite.headers.get('replaces');
    const known = this.#dialogs.get(replaces?.split(';')[0]?.trim() ?? '');
    if (!known || known.followed.isFull) return undefined;
    const { followed, member } = known;
    const staying = member.parties[headerParameter(replaces, 'to-tag') === member.dialog.callerTag ? 0 : 1];
    return { followed, parties: [followed.transferTo(partiesIn(invite)[0], timeUs), staying] };
  }

  #makeRoom(): boolean {
    if (this.#calls.size < (this.#options.maxCalls ?? MAX_FOLLOWED_CALLS)) return true;
    const [oldest] = this.#silent;
    if (oldest) this.#close(oldest, 'there were too many calls to follow');
    return oldest !== undefined;
  }

  #close(followed: FollowedCall, reason: string): void {
    followed.close(reason);
    for (const calls of [this.#calls, this.#silent, this.#referring]) calls.delete(followed);
    for (const { dialog } of followed.members) this.#dialogs.delete(dialog.id);
    this.#options.ended(followed.call, followed.recording);
  }
}

/** A call that a new dialog carries on, and the places of that dialog's caller and callee in it. */
interface Transfer {
  followed: FollowedCall;
  parties: [number, number];
}

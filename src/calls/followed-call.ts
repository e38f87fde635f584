/** One call that is being followed: its dialogs, its parties, and when it is over. */
import { formatEndpoint } from '../address.js';
import { MAX_CALL } from '../asf-mapping/call-records.js';
import { type Call, type CallEvent, type Party, partyLabel } from '../call.js';
import { entry } from '../collections.js';
import type { NamedEndpoint } from '../pcap/datagram.js';
import { partyOf } from '../sip/address.js';
import type { SipMessage } from '../sip/message.js';
import { needsAnswer, type Reception } from '../sip/offer-answer.js';
import type { CallRecording } from './call-recording.js';
import type { Dialog, DialogChange, Ending } from './dialog.js';
import { type CallOutput, Flow, Voice } from './flow.js';
import { type Leg, otherSide, type Side } from './legs.js';
import type { MediaRouter } from './media-router.js';

const MAX_DIALOGS = 16;
/** For each dialog. */
const MAX_FLOWS = 64;

/** How long a dialog may show no sign of life. RFC 3261's Timer C lets a call ring for over 3 minutes. */
const SILENCE_US = { ringing: 300e6, held: 3600e6 } as const;
/** How long a call is kept after its end: for its last packets, and for an INVITE that carries it on. */
const LINGER_US = { usual: 2e6, expecting: 32e6 } as const;

/** How long an answered call may be silent. */
export interface Timeouts {
  readonly idleMs: number;
  /** While it is on hold. An hour unless set, and never less than `idleMs`. */
  readonly holdMs?: number | undefined;
}

export interface CallHost {
  readonly router: MediaRouter;
  wallClockAt(timeUs: number): number;
  open(call: FollowedCall): CallRecording | undefined;
}

/** A dialog's part in its call. */
export interface Member {
  readonly dialog: Dialog;
  readonly serial: number;
  /** For each side, its place among the call's parties. */
  readonly parties: readonly [number, number];
  readonly voices: Map<string, Voice>;
  readonly flows: Map<string, Flow>;
  /** By their voices' keys: those from an offerer, whose destination no answer has named. */
  readonly presumed: Map<string, Flow>;
}

/** A REFER whose INVITE has not come yet. The first two are places among the call's parties. */
export interface Referral {
  transferor: number;
  transferee: number;
  target: Party;
  timeUs: number;
  isNoted: boolean;
}

export function partiesIn({ headers, uri }: SipMessage): [Party, Party] {
  return [partyOf(headers.get('from')), partyOf(headers.get('to') ?? uri)];
}

/** Hosts are left out where there is a number, since each hop may write its own. */
export const identityOf = ({ number, uri }: Party): string | null => number ?? uri;

export class FollowedCall implements CallOutput {
  readonly call: Call;
  readonly members: Member[] = [];
  recording: CallRecording | undefined;
  referral: Referral | undefined;
  hasMedia = false;
  readonly #host: CallHost;
  readonly #timeouts: Timeouts;

  constructor(invite: SipMessage, timeUs: number, host: CallHost, timeouts: Timeouts) {
    this.#timeouts = timeouts;
    this.#host = host;
    this.call = {
      id: invite.callId,
      parties: partiesIn(invite),
      startedMs: this.#wallClockMs(timeUs),
      answeredMs: null,
      endedMs: null,
      endReason: null,
      events: [],
    };
  }

  get isFull(): boolean {
    return this.members.length >= MAX_DIALOGS;
  }

  open(): CallRecording | undefined {
    if (!this.hasMedia) this.recording = this.#host.open(this);
    this.hasMedia = true;
    return this.recording;
  }

  join(dialog: Dialog, serial: number, parties: readonly [number, number]): Member {
    const member = { dialog, serial, parties, voices: new Map(), flows: new Map(), presumed: new Map() };
    this.members.push(member);
    return member;
  }

  /** Returns the place of someone who takes over, and notes the transfer unless its REFER has. */
  transferTo(party: Party, timeUs: number): number {
    const { parties } = this.call;
    const known = parties.findIndex((each) => identityOf(each) !== null && identityOf(each) === identityOf(party));
    const place = known >= 0 ? known : parties.push(party) - 1;
    this.recording?.update({});
    if (!this.referral?.isNoted) this.#note('transfer', partyLabel(party, place), timeUs);
    this.referral = undefined;
    return place;
  }

  add(member: Member, message: SipMessage, from: NamedEndpoint, to: NamedEndpoint, timeUs: number): void {
    const changes = member.dialog.add(message, from, to, timeUs);
    for (const change of changes) this.#apply(member, change, timeUs);
    // Both directions are described before either gets its early packets.
    if (changes.some(({ kind }) => kind === 'media'))
      for (const flow of member.flows.values()) this.#host.router.recover(flow);
  }

  /** Ends the dialogs that have gone silent. True if the whole call is over. */
  advance(nowUs: number): boolean {
    this.recording?.recorder.advance(nowUs);
    let isOver = !this.referral || nowUs - this.referral.timeUs >= LINGER_US.expecting;
    if (isOver) this.referral = undefined;
    for (const { dialog } of this.members) {
      dialog.ending ??= this.#timeoutOf(dialog, nowUs);
      const { ending } = dialog;
      isOver &&= ending !== undefined && nowUs - ending.timeUs >= LINGER_US[ending.mayRetry ? 'expecting' : 'usual'];
    }
    return isOver;
  }

  /** `reason` is for the dialogs that are still going on. */
  close(reason: string): void {
    let last = { timeUs: -Infinity, endReason: reason };
    for (const { dialog, parties, voices, flows, presumed } of this.members) {
      for (const voice of voices.values()) voice.settle();
      for (const flow of [...flows.values(), ...presumed.values()]) this.#host.router.release(flow);
      const { timeUs, cause } = dialog.ending ?? { timeUs: dialog.activeUs, cause: reason };
      if (timeUs >= last.timeUs)
        last = { timeUs, endReason: typeof cause === 'string' ? cause : `${this.#roleOf(parties[cause])} hung up` };
    }
    Object.assign(this.call, { endedMs: this.#wallClockMs(last.timeUs), endReason: last.endReason });
    this.recording?.end(last.endReason, last.timeUs);
  }

  #timeoutOf({ isAnswered, isHeld, activeUs }: Dialog, nowUs: number): Ending | undefined {
    const { idleMs, holdMs = SILENCE_US.held / 1000 } = this.#timeouts;
    // A call whose media takes another path shows nothing until its BYE.
    const answeredUs = 1000 * (isHeld || !this.hasMedia ? Math.max(holdMs, idleMs) : idleMs);
    if (nowUs - activeUs < (isAnswered ? answeredUs : SILENCE_US.ringing)) return undefined;
    const stopped = this.hasMedia ? 'its media stopped' : 'no media or BYE was seen';
    return { timeUs: activeUs, cause: isAnswered ? stopped : 'it was not answered', mayRetry: false };
  }

  #apply(member: Member, change: DialogChange, timeUs: number): void {
    const { call, referral } = this;
    if (change.kind === 'media') {
      for (const reception of change.receptions) this.#describe(member, change.side, change.leg, reception);
    } else if (change.kind === 'answered') {
      call.answeredMs ??= this.#wallClockMs(timeUs);
      this.recording?.update({});
    } else if (change.kind === 'hold' || change.kind === 'resume') {
      const place = member.parties[change.side];
      this.#note(change.kind, partyLabel(call.parties[place], place), timeUs);
    } else if (change.kind === 'refer') {
      const { side, target } = change;
      const [transferor, transferee] = [member.parties[side], member.parties[otherSide(side)]];
      if (referral?.target.uri !== target.uri)
        this.referral = { transferor, transferee, target, timeUs, isNoted: false };
    } else if (change.kind === 'referRefused') {
      this.referral = undefined;
    } else if (referral && !referral.isNoted) {
      referral.isNoted = true;
      this.#note('transfer', partyLabel(referral.target, call.parties.length), timeUs);
    }
  }

  /** `side` receives, so the other speaks. */
  #describe(member: Member, side: Side, leg: Leg, reception: Reception): void {
    const { flows, presumed } = member;
    const { router } = this.#host;
    const { media, rtp } = reception.session;
    const key = `${side} ${formatEndpoint(rtp)}`;
    if (needsAnswer(reception)) {
      router.strays.expect(formatEndpoint(rtp), member.dialog.activeUs);
      return;
    }
    if (flows.size >= MAX_FLOWS && !flows.has(key)) return;
    flows.get(key)?.revise(reception, leg.rank);
    const flow = entry(flows, key, () => this.#flowTo(member, side, leg, reception));
    const guess = presumed.get(`${side} ${media}`);
    if (guess) router.release(guess);
    router.claim(flow, reception, leg.ends[side].address, leg.ends[otherSide(side)].address);
    // The answer may come long after the offerer has begun to send, or be missing from the capture.
    const back = `${otherSide(side)} ${media}`;
    if (reception.isAgreed || member.voices.has(back)) return;
    router.presume(entry(presumed, back, () => this.#flowTo(member, otherSide(side), leg, reception)));
  }

  #flowTo({ dialog, serial, parties, voices }: Member, side: Side, leg: Leg, reception: Reception): Flow {
    const key = `${side} ${reception.session.media}`;
    const voice = entry(voices, key, () => new Voice(dialog, this, parties[otherSide(side)]));
    return new Flow(voice, serial, reception, leg.rank);
  }

  #note(kind: CallEvent['kind'], text: string, timeUs: number): void {
    const { events } = this.call;
    if (this.recording) this.recording.note(kind, text, timeUs);
    else if (events.length < MAX_CALL.events) events.push({ timeMs: this.#wallClockMs(timeUs), kind, text });
  }

  #roleOf(place: number): string {
    return ['the caller', 'the callee'][place] ?? partyLabel(this.call.parties[place], place);
  }

  #wallClockMs(timeUs: number): number {
    return this.#host.wallClockAt(timeUs) / 1000;
  }
}

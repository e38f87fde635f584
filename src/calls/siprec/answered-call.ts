/** A recording session (RFC 7866) or a plain call, from its INVITE to its end. It owns no socket or timer. */
import type { Call, Party } from '../../call.js';
import { AsfrecError } from '../../errors.js';
import type { Origin } from '../../ingest/live.js';
import { isRtcpType } from '../../rtp/packet.js';
import { partyOf } from '../../sip/address.js';
import { partsOf, sdpOf } from '../../sip/body.js';
import type { SipMessage } from '../../sip/message.js';
import type { Session } from '../../sip/server/dialog.js';
import { LocalDescription, usualStreams } from '../../sip/server/local-description.js';
import { type RemoteStream, readRemoteStreams } from '../../sip/server/remote-streams.js';
import { optionsIn, type Reply } from '../../sip/server/reply.js';
import { shortened } from '../../text.js';
import type { CallRecording } from '../call-recording.js';
import { CallStream } from './call-stream.js';
import { isMetadata, parseMetadata } from './metadata.js';
import { Roster } from './roster.js';

/** What a call needs of the program. */
export interface CallContext {
  /** Where the peer is to send media. */
  address: string;
  /** The silence that ends a call, and the longer one that applies while no media is expected. */
  idleMs: number;
  maxHoldMs: number;
  isAllowed(address: string): boolean;
  /** Returns the RTP port of a new pair, whose packets have `stream` as their origin's session. Throws if it has none. */
  openPorts(stream: number): Promise<number>;
  record(call: Call): CallRecording;
  /** Called once, also if there never was a recording. */
  close(reason: string, nowUs: number): void;
  wallClockAt(timeUs: number): number;
  warn(message: string): void;
}

/** A phone system may ask for a recording while the phone still rings, so the first packet gets this many times `idle`. */
const RINGING_FACTOR = 3;
/** A lapse of the signalling ends a call only after this much silence. A lost ACK must not cost a conversation. */
const LAPSE_SILENCE_US = 5e6;
/** A peer can repeat a fault without end. */
const MAX_WARNINGS = 8;

export class AnsweredCall implements Session {
  readonly #context: CallContext;
  readonly #call: Call;
  readonly #isSiprec: boolean;
  readonly #description: LocalDescription;
  readonly #roster = new Roster();
  /** These three go by the place of the `m=` line. */
  readonly #streams: (CallStream | undefined)[] = [];
  readonly #ports: (number | undefined)[] = [];
  #remote: RemoteStream[] = [];
  readonly #transferees = new Set<number>();
  readonly #warnings = new Set<string>();
  #recording: CallRecording | undefined;
  #awaitsAnswer = false;
  #isHeld = false;
  #expectsMedia = false;
  #hasEnded = false;
  /** When media was last asked to start or stop, and when the last datagram and the last RTP came. */
  #changedUs: number;
  #heardUs = -Infinity;
  #rtpUs = -Infinity;

  constructor(invite: SipMessage, context: CallContext, nowUs: number) {
    const { callId: id, headers } = invite;
    const startedMs = context.wallClockAt(nowUs) / 1000;
    const parties = [partyOf(headers.get('from')), partyOf(headers.get('to'))];
    this.#context = context;
    this.#call = { id, parties, startedMs, answeredMs: startedMs, endedMs: null, endReason: null, events: [] };
    this.#isSiprec =
      optionsIn(invite, 'require').includes('siprec') ||
      /\+sip\.src\b/i.test(headers.get('contact') ?? '') ||
      partsOf(invite).some(isMetadata);
    this.#description = new LocalDescription(context.address);
    this.#changedUs = nowUs;
  }

  async negotiate(request: SipMessage, nowUs: number): Promise<Reply> {
    const sdp = sdpOf(request);
    if (!sdp && request.method === 'UPDATE') {
      this.inform(request, nowUs);
      return { code: 200 };
    }
    if (this.#awaitsAnswer && request.method === 'UPDATE') return { code: 491, cause: 'our offer has no answer yet' };
    let remote = this.#remote;
    try {
      if (sdp) remote = this.#readOffer(sdp);
      else if (remote.length === 0) remote = usualStreams(this.#isSiprec ? 2 : 1);
      for (const [index, { isAccepted }] of remote.entries())
        if (isAccepted && !this.#hasEnded) this.#ports[index] ??= await this.#context.openPorts(index);
    } catch (error) {
      if (!(error instanceof AsfrecError)) throw error;
      // Within a dialog, a 503 could make the sender give up the streams that are being recorded.
      const isShortage = error.code === 'BUSY' || error.code === 'NETWORK';
      return { code: isShortage && !this.#recording ? 503 : 488, cause: error.message };
    }
    if (this.#hasEnded) return { code: 487 };
    this.#awaitsAnswer = !sdp;
    this.#readMetadata(request);
    this.#recording ??= this.#context.record(this.#call);
    this.#setStreams(remote, 'offer');
    this.#update(nowUs);
    return { code: 200, sdp: this.#description.write(remote, this.#ports, sdp ? 'answer' : 'offer') };
  }

  inform(request: SipMessage, nowUs: number): void {
    if (request.method === 'ACK' && this.#awaitsAnswer) {
      this.#awaitsAnswer = false;
      const sdp = sdpOf(request);
      if (sdp) this.#attempt('the answer in its ACK', () => this.#setStreams(readRemoteStreams(sdp), 'answer'));
    }
    if (request.body.length === 0) return;
    this.#readMetadata(request);
    // A BYE's metadata has everyone leave, which is neither a hold nor a transfer.
    if (request.method !== 'BYE') this.#update(nowUs);
  }

  /** `origin.session` is the place of the `m=` line. */
  receive(bytes: Uint8Array, arrivalUs: number, origin: Origin): void {
    const own = this.#streams[origin.session]?.originOf(origin, this.#context.isAllowed);
    if (!own) {
      this.#recording?.recorder.count('filtered');
      if (!this.#context.isAllowed(origin.address))
        this.#warn(`ignored media from ${origin.address}, which is not allowed`);
      return;
    }
    this.#heardUs = arrivalUs;
    if (own.channel === 'rtp' && !isRtcpType(bytes[1] ?? 0)) this.#rtpUs = arrivalUs;
    this.#recording?.receive(bytes, arrivalUs, own);
  }

  /** RTCP shows that a party who sends nothing while silent is still there, but only for as long as a hold may last. */
  reasonToEnd(nowUs: number, lapse: string | undefined): string | undefined {
    const { idleMs, maxHoldMs } = this.#context;
    if (lapse && nowUs - this.#rtpUs >= LAPSE_SILENCE_US) return lapse;
    const hasSent = this.#rtpUs > -Infinity;
    const silentMs = (nowUs - Math.max(this.#changedUs, this.#heardUs)) / 1000;
    const isOver =
      (nowUs - Math.max(this.#changedUs, this.#rtpUs)) / 1000 >= Math.max(idleMs, maxHoldMs) ||
      (silentMs >= idleMs * (hasSent ? 1 : RINGING_FACTOR) && this.#expectsMedia);
    if (!isOver) return undefined;
    return hasSent ? 'its media stopped' : 'no media came';
  }

  end(reason: string | undefined, nowUs: number): void {
    this.#hasEnded = true;
    this.#context.close(reason ?? (this.#isSiprec ? 'the phone system ended it' : 'the caller hung up'), nowUs);
  }

  /** Throws if it has streams and none can be recorded. */
  #readOffer(sdp: Buffer): RemoteStream[] {
    const remote = readRemoteStreams(sdp);
    const refusals = remote.flatMap(({ section, refusal }) => (refusal ? `${shortened(section.line)} ${refusal}` : []));
    if (refusals[0] && !remote.some(({ isAccepted }) => isAccepted)) throw new AsfrecError('BAD_SDP', refusals[0]);
    for (const refusal of refusals) this.#warn(`not recorded: ${refusal}`);
    return remote;
  }

  #setStreams(remote: RemoteStream[], role: 'offer' | 'answer'): void {
    this.#remote = remote;
    for (const [index, port] of this.#ports.entries()) {
      if (port === undefined) continue;
      this.#streams[index] ??= new CallStream({ address: this.#context.address, port });
      this.#streams[index].negotiate(remote[index], role);
    }
  }

  #readMetadata(request: SipMessage): void {
    for (const { bytes } of partsOf(request).filter(isMetadata))
      this.#attempt('its metadata', () => this.#roster.apply(parseMetadata(bytes)));
    const { parties, sessionId } = this.#roster;
    if (sessionId) this.#call.sessionId = sessionId;
    if (parties.length === 0) return;
    if (this.#recording)
      this.#recording.update({ parties: parties.map((party, i) => over(this.#call.parties[i], party)) });
    else this.#call.parties = parties;
  }

  /** Tells the recording who is heard in each stream, and marks holds and transfers. */
  #update(nowUs: number): void {
    const [recording, roster] = [this.#recording, this.#roster];
    if (!recording) return;
    const streams = this.#streams.filter((stream) => stream !== undefined);
    for (const stream of streams) {
      const before = stream.speaker;
      stream.describeTo(recording, roster.sendersOf(stream.remote?.label), this.#guessSpeaker(stream, streams));
      const { speaker } = stream;
      if (speaker === undefined || speaker < 2 || this.#transferees.has(speaker)) continue;
      // A third party who replaces nobody has joined a conference.
      if ((before ?? speaker) === speaker && !roster.parties.some((_, place) => roster.hasLeft(place))) continue;
      this.#transferees.add(speaker);
      const party = this.#call.parties[speaker];
      recording.note('transfer', party?.number || party?.name || '', nowUs);
    }
    const isHeld = streams.some(({ isHeld, speaker }) => isHeld && !roster.hasLeft(speaker ?? -1));
    if (isHeld !== this.#isHeld) recording.note(isHeld ? 'hold' : 'resume', '', nowUs);
    this.#isHeld = isHeld;
    const expectsMedia = !isHeld && streams.some(({ isExpected }) => isExpected);
    if (expectsMedia !== this.#expectsMedia) this.#changedUs = nowUs;
    this.#expectsMedia = expectsMedia;
  }

  /** In a plain call only the caller is heard. A phone system lists the caller's stream of each medium first. */
  #guessSpeaker(stream: CallStream, all: readonly CallStream[]): number | undefined {
    if (!this.#isSiprec) return 0;
    const place = all.filter(({ remote }) => remote?.section.media === stream.remote?.section.media).indexOf(stream);
    return place < 2 ? place : undefined;
  }

  #attempt(what: string, read: () => void): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof AsfrecError)) throw error;
      this.#warn(`${what} cannot be read, and the call is recorded without it: ${error.message}`);
    }
  }

  #warn(message: string): void {
    if (this.#warnings.has(message) || this.#warnings.size >= MAX_WARNINGS) return;
    this.#warnings.add(message);
    this.#context.warn(message);
  }
}

/** A record in a file can be replaced but not removed, so what the new party lacks is made empty. */
function over(old: Party | undefined, party: Party): Party {
  const field = (name: keyof Party): string | null => party[name] ?? (typeof old?.[name] === 'string' ? '' : null);
  return { number: field('number'), name: field('name'), uri: field('uri') };
}

/** A dialog, as the side that answered it knows it (RFC 3261, 12). */
import { randomBytes } from 'node:crypto';
import { formatEndpoint } from '../../address.js';
import type { SipMessage } from '../message.js';
import { CAPABILITIES, sessionTimerOf } from './checks.js';
import { encodeSip, type Peer, type Reply, replyPort, type SipHeaders, tagOf } from './reply.js';

/** What a dialog is for. The server deals with SIP, and its session with the bodies. */
export interface Session {
  /** Takes an INVITE or an UPDATE. It gets no other until it has replied. */
  negotiate(request: SipMessage, nowUs: number): Promise<Reply>;
  /** Takes an ACK, an INFO or a BYE. */
  inform(request: SipMessage, nowUs: number): void;
  /** Why the session should end now, if it should. `lapse` is what its signalling has failed to do. */
  reasonToEnd(nowUs: number, lapse: string | undefined): string | undefined;
  /** Called once. There is no reason if the peer sent BYE. */
  end(reason: string | undefined, nowUs: number): void;
}

export function newTag(): string {
  return randomBytes(8).toString('hex');
}

/** An INVITE gets one dialog, so the local tag is not needed to find it. */
export function dialogKey(request: SipMessage): string {
  return JSON.stringify([request.callId, tagOf(request, 'from')]);
}

function uriIn(header = ''): string | undefined {
  return /<([^<>\s]+)>/.exec(header)?.[1] ?? /^[^\s;,]+/.exec(header)?.[0];
}

export class Dialog {
  readonly key: string;
  readonly localTag = newTag();
  readonly session: Session;
  remoteSequence: number;
  isEstablished = false;
  /** The request that the session is working on. */
  pending: { request: SipMessage; peer: Peer; tryingDueUs: number } | undefined;
  /** The transaction of the last INVITE that was accepted, until its ACK. */
  unacknowledged: string | undefined;
  hasMissedAck = false;
  /** The headers that a request of ours would have. */
  readonly #headers: SipHeaders;
  #target: string;
  #peer: Peer;
  #port = 0;
  #expiresUs = Infinity;

  constructor(invite: SipMessage, peer: Peer, session: Session) {
    const { headers, callId, sequence } = invite;
    this.key = dialogKey(invite);
    this.session = session;
    this.remoteSequence = sequence;
    this.#peer = peer;
    this.#target = `sip:${formatEndpoint(peer)}`;
    this.#headers = {
      Route: headers.get('record-route')?.split('\n'),
      From: `${headers.get('to')};tag=${this.localTag}`,
      To: headers.get('from'),
      'Call-ID': callId,
    };
  }

  lapseAt(nowUs: number): string | undefined {
    if (this.hasMissedAck) return 'its answer was never acknowledged';
    return nowUs >= this.#expiresUs ? 'its session timer ran out' : undefined;
  }

  /** An INVITE or UPDATE that succeeds refreshes the target and the session timer. Returns the headers of its 2xx. */
  accept(request: SipMessage, peer: Peer, nowUs: number): SipHeaders {
    const timer = sessionTimerOf(request);
    this.isEstablished = true;
    this.hasMissedAck = false;
    this.#expiresUs = nowUs + timer.lastsUs;
    this.#target = uriIn(request.headers.get('contact')) ?? this.#target;
    this.#peer = peer;
    this.#port = replyPort(request, peer);
    const transport = peer.transport === 'TCP' ? ';transport=tcp' : '';
    return {
      'Record-Route': request.headers.get('record-route')?.split('\n'),
      Contact: `<sip:asfrec@${formatEndpoint(peer.local)}${transport}>;+sip.srs`,
      ...CAPABILITIES,
      ...timer.headers,
    };
  }

  /** The only request that the server makes. It goes to the hop that the dialog's requests come from. */
  bye(reason: string): { send(): void; isReliable: boolean } {
    const [peer, port] = [this.#peer, this.#port];
    const bytes = encodeSip(`BYE ${this.#target} SIP/2.0`, {
      Via: `SIP/2.0/${peer.transport} ${formatEndpoint(peer.local)};branch=z9hG4bK${newTag()};rport`,
      'Max-Forwards': '70',
      ...this.#headers,
      CSeq: '1 BYE',
      Reason: `SIP;text="${reason}"`,
    });
    return { send: () => peer.send(bytes, port), isReliable: peer.transport === 'TCP' };
  }
}

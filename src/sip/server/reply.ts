/** Responses, and the way back to whoever asked (RFC 3261, 8.2.6 and 18.2). */
import { type Endpoint, parseHostPort } from '../../address.js';
import { encodeMessage } from '../../rtsp/message.js';
import { headerParameter } from '../address.js';
import type { SipMessage } from '../message.js';

/** Where a message came from. Nothing is ever sent to another address, whatever a header names. */
export interface Peer extends Endpoint {
  transport: 'UDP' | 'TCP';
  /** How the peer reaches us. */
  local: Endpoint;
  /** Over TCP it writes to the connection, and `port` means nothing. */
  send(bytes: Buffer, port: number): void;
}

export type SipHeaders = Record<string, string | string[] | undefined>;

const PHRASES = {
  100: 'Trying',
  200: 'OK',
  400: 'Bad Request',
  405: 'Method Not Allowed',
  415: 'Unsupported Media Type',
  416: 'Unsupported URI Scheme',
  420: 'Bad Extension',
  422: 'Session Interval Too Small',
  481: 'Call/Transaction Does Not Exist',
  482: 'Loop Detected',
  487: 'Request Terminated',
  488: 'Not Acceptable Here',
  491: 'Request Pending',
  500: 'Server Internal Error',
  501: 'Not Implemented',
  503: 'Service Unavailable',
} as const;

export interface Reply {
  code: keyof typeof PHRASES;
  /** The cause of a refusal, for the log and the Warning header. */
  cause?: string;
  headers?: SipHeaders;
  sdp?: string;
}

const DEFAULT_PORT = 5060;

export function tagOf({ headers }: SipMessage, name: 'from' | 'to'): string {
  return headerParameter(headers.get(name), 'tag') ?? '';
}

/** The option tags in Require or Supported. */
export function optionsIn({ headers }: SipMessage, name: 'require' | 'supported'): string[] {
  return (headers.get(name) ?? '').toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** The first value of the first Via header. */
export function topVia({ headers }: SipMessage): string {
  return /^(?:"[^"\n]*"|[^,\n])*/.exec(headers.get('via') ?? '')?.[0] ?? '';
}

function sentBy(via: string): ReturnType<typeof parseHostPort> {
  const [, place = ''] = /^SIP\s*\/\s*2\.0\s*\/\s*\w+\s+([^;]*)/i.exec(via) ?? [];
  return parseHostPort(place.replace(/\s/g, ''));
}

/** RFC 3581: `rport` asks for the port that the request came from. */
export function replyPort(request: SipMessage, peer: Peer): number {
  const via = topVia(request);
  const place = sentBy(via);
  return !place || headerParameter(via, 'rport') !== undefined ? peer.port : place.port || DEFAULT_PORT;
}

function stampedVias(request: SipMessage, peer: Peer): string[] {
  const via = topVia(request);
  const hasRport = headerParameter(via, 'rport') !== undefined;
  const kept = via.split(';').filter((part) => !/^\s*(rport|received)\s*(=|$)/i.test(part));
  if (hasRport || sentBy(via)?.address !== peer.address) kept.push(`received=${peer.address}`);
  if (hasRport) kept.push(`rport=${peer.port}`);
  return (kept.join(';') + (request.headers.get('via') ?? '').slice(via.length)).split('\n');
}

/** Unlike RTSP, SIP over TCP needs a Content-Length even with no body. */
export function encodeSip(startLine: string, headers: SipHeaders, body = ''): Buffer {
  const bytes = encodeMessage(startLine, headers, body);
  return body ? bytes : Buffer.concat([bytes.subarray(0, -2), Buffer.from('Content-Length: 0\r\n\r\n')]);
}

export function encodeReply(request: SipMessage, peer: Peer, reply: Reply, localTag: string): Buffer {
  const { code, cause, headers, sdp } = reply;
  const to = request.headers.get('to');
  return encodeSip(
    `SIP/2.0 ${code} ${PHRASES[code]}`,
    {
      Via: stampedVias(request, peer),
      From: request.headers.get('from'),
      To: to && code > 100 && !tagOf(request, 'to') ? `${to};tag=${localTag}` : to,
      'Call-ID': request.callId,
      CSeq: request.headers.get('cseq'),
      Server: 'asfrec',
      Warning: cause && `399 asfrec "${cause.replace(/["\\]/g, "'")}"`,
      ...headers,
      'Content-Type': sdp && 'application/sdp',
    },
    sdp,
  );
}

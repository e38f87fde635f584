/** What the server can do, and the checks of a request that need no state (RFC 3261, 8.2.1 to 8.2.3). */
import { shortened } from '../../text.js';
import { headerParameter } from '../address.js';
import type { SipMessage } from '../message.js';
import { optionsIn, type Reply, type SipHeaders } from './reply.js';

const METHODS = ['INVITE', 'ACK', 'BYE', 'CANCEL', 'OPTIONS', 'UPDATE', 'INFO'];
const OTHER_METHODS = ['MESSAGE', 'NOTIFY', 'PRACK', 'PUBLISH', 'REFER', 'REGISTER', 'SUBSCRIBE'];
const EXTENSIONS = ['siprec', 'timer'];
/** No provisional response but 100 is ever sent, so a demand for reliable ones (RFC 3262) is met. */
const HARMLESS_EXTENSIONS = ['100rel'];

/** RFC 4028, 4. */
const MIN_SESSION_SECONDS = 90;

export const CAPABILITIES: SipHeaders = {
  Allow: METHODS.join(', '),
  Supported: EXTENSIONS.join(', '),
  Accept: 'application/sdp, application/rs-metadata+xml, application/rs-metadata, multipart/mixed',
};

export function refusalOf(request: SipMessage): Reply | undefined {
  const { method, uri, headers } = request;
  const missing = ['From', 'To', 'CSeq'].find((name) => !headers.get(name.toLowerCase()));
  if (missing) return { code: 400, cause: `it has no ${missing} header` };
  if (/^\d{1,10}\s+(\S+)$/.exec(headers.get('cseq') ?? '')?.[1]?.toUpperCase() !== method)
    return { code: 400, cause: 'its CSeq is not a number and its method' };
  if (!METHODS.includes(method)) return { code: OTHER_METHODS.includes(method) ? 405 : 501, headers: CAPABILITIES };
  // Nothing may keep a call from ending.
  if (method === 'CANCEL' || method === 'BYE') return undefined;
  if (!/^(sips?|tel):/i.test(uri)) return { code: 416, cause: 'its URI is not sip:, sips: or tel:' };
  const unknown = optionsIn(request, 'require').filter((tag) => ![...EXTENSIONS, ...HARMLESS_EXTENSIONS].includes(tag));
  if (unknown.length > 0)
    return {
      code: 420,
      cause: `it requires ${shortened(unknown.join(', '))}`,
      headers: { Unsupported: unknown.join(', ') },
    };
  if (request.body.length > 0 && !/^identity$/i.test(headers.get('content-encoding') ?? 'identity'))
    return { code: 415, cause: 'its body is compressed', headers: { 'Accept-Encoding': 'identity' } };
  if ((method === 'INVITE' || method === 'UPDATE') && (askedSeconds(request) ?? Infinity) < MIN_SESSION_SECONDS) {
    const cause = `its Session-Expires is under ${MIN_SESSION_SECONDS} s`;
    return { code: 422, cause, headers: { 'Min-SE': `${MIN_SESSION_SECONDS}` } };
  }
  return undefined;
}

/** Undefined if the sender itself knows nothing of session timers, even if a proxy has asked for one. */
function askedSeconds(request: SipMessage): number | undefined {
  const [seconds] = /^\d{1,10}/.exec(request.headers.get('session-expires') ?? '') ?? [];
  const knowsTimers = [...optionsIn(request, 'supported'), ...optionsIn(request, 'require')].includes('timer');
  return seconds && knowsTimers ? Number(seconds) : undefined;
}

/**
 * The session timer that a request gets (RFC 4028, 9). The server refreshes no session, so if it is asked to, its
 * answer names no timer, which turns the timer off (7.2).
 */
export function sessionTimerOf(request: SipMessage): { lastsUs: number; headers: SipHeaders } {
  const seconds = askedSeconds(request);
  const refresher = headerParameter(request.headers.get('session-expires'), 'refresher');
  if (seconds === undefined || refresher?.toLowerCase() === 'uas') return { lastsUs: Infinity, headers: {} };
  return {
    // The side that does not refresh gives up a little before the end (10).
    lastsUs: 1e6 * (seconds - Math.min(32, seconds / 3)),
    headers: { 'Session-Expires': `${seconds};refresher=uac`, Require: 'timer' },
  };
}

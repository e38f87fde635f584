/** SIP messages (RFC 3261, 7). Their framing is RTSP's, so `MessageReader` cuts them from a stream. */
import { isError } from '../errors.js';
import { type Message, MessageReader } from '../rtsp/message.js';

export interface SipMessage {
  /** Of a request, or of the request that a response answers. In upper case. */
  method: string;
  /** Empty in a response. */
  uri: string;
  /** Undefined in a request. */
  status: { code: number; phrase: string } | undefined;
  callId: string;
  sequence: number;
  /** By their long names in lower case. The values of a repeated header are joined by newlines. */
  headers: Map<string, string>;
  body: Buffer;
}

/** RFC 3261, 7.3.3, and the extensions that have a compact form. */
const LONG_NAMES = new Map(
  Object.entries({
    b: 'referred-by',
    c: 'content-type',
    e: 'content-encoding',
    f: 'from',
    i: 'call-id',
    k: 'supported',
    l: 'content-length',
    m: 'contact',
    o: 'event',
    r: 'refer-to',
    s: 'subject',
    t: 'to',
    v: 'via',
    x: 'session-expires',
  }),
);

/** Undefined unless it is SIP with a Call-ID. */
export function sipMessageOf({ startLine, headers: given, body }: Message): SipMessage | undefined {
  const headers = new Map<string, string>();
  for (const [written, value] of given) {
    const name = LONG_NAMES.get(written) ?? written;
    headers.set(name, headers.has(name) ? `${headers.get(name)}\n${value}` : value);
  }
  const request = /^(\S+) +(\S+) +SIP\/2\.0$/i.exec(startLine);
  const response = /^SIP\/2\.0 +(\d{3}) *(.*)$/i.exec(startLine);
  const [sequence, answered = ''] = (headers.get('cseq') ?? '').split(/\s+/);
  const callId = headers.get('call-id')?.split('\n')[0];
  if (!callId || !(request || response)) return undefined;
  return {
    method: (request?.[1] ?? answered).toUpperCase(),
    uri: request?.[2] ?? '',
    status: response ? { code: Number(response[1]), phrase: response[2] as string } : undefined,
    callId,
    sequence: Number(sequence) || 0,
    headers,
    body,
  };
}

/** In a datagram, the body is all that follows the head unless Content-Length says less (RFC 3261, 18.3). */
export function parseSipDatagram(bytes: Buffer): SipMessage | undefined {
  const blank = /\r?\n\r?\n/.exec(bytes.toString('latin1').replace(/^\s+/, (lead) => '-'.repeat(lead.length)));
  const bodyAt = blank ? blank.index + blank[0].length : bytes.length;
  let stated = Infinity;
  const head = bytes
    .toString('latin1', 0, bodyAt)
    .replace(/^(?:content-length|l)[ \t]*:[ \t]*(\d*).*\r?\n/gim, (_, length) => {
      if (length) stated = Number(length);
      return '';
    });
  let message: SipMessage | undefined;
  try {
    new MessageReader({ isLenient: true }).push(Buffer.from(`${head}\r\n\r\n`, 'latin1'), (item) => {
      if (item.kind === 'message')
        message ??= sipMessageOf({ ...item, body: Buffer.from(bytes.subarray(bodyAt, bodyAt + stated)) });
    });
  } catch (error) {
    if (!isError(error, 'DAMAGED') && !isError(error, 'LIMIT')) throw error;
  }
  return message;
}

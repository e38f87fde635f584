/** SIP as a phone system writes it. */
import { sdp } from '../../support/packets.js';

export const stream = (label, direction = 'sendonly', profile = 'RTP/AVP', ...more) =>
  [`m=audio ${4000 + 2 * label} ${profile} 0`, `a=label:${label}`, `a=${direction}`, ...more].join('\r\n');
export const OFFER = sdp(stream(1), stream(2));

export const participant = (id, aor, name = '') =>
  `<participant participant_id="${id}"><nameID aor="${aor}"><name xml:lang="en">${name}</name></nameID></participant>`;
export const sends = (id, streamId) =>
  `<participantstreamassoc participant_id="${id}">${streamId ? `<send>${streamId}</send>` : ''}</participantstreamassoc>`;
export const metadata = (mode, ...elements) =>
  `<?xml version="1.0" encoding="UTF-8"?><recording xmlns="urn:ietf:params:xml:ns:recording:1"><datamode>${mode}</datamode>${elements.join('')}</recording>`;

/** The caller sends the second stream, so that the order of the lines proves nothing. */
export const METADATA = metadata(
  'complete',
  participant('a', 'sip:1001@example.com', 'Alice'),
  participant('b', 'sip:1002@example.com', 'Bob'),
  '<stream stream_id="s1"><label>1</label></stream><stream stream_id="s2"><label>2</label></stream>',
  sends('a', 's2'),
  sends('b', 's1'),
);

export const multipart = (offer, xml) =>
  [
    ...(offer ? ['--part', 'Content-Type: application/sdp', '', offer] : []),
    ...['--part', 'Content-Type: application/rs-metadata+xml', 'Content-Disposition: recording-session', '', xml],
    '--part--',
    '',
  ].join('\r\n');

export function request(method, { id = 'call-1', cseq = 1, tag, offer, xml, branch = method + cseq, ...headers } = {}) {
  const body = xml ? multipart(offer, xml) : (offer ?? '');
  const all = {
    Via: `SIP/2.0/UDP sbc.example.com:5070;branch=z9hG4bK${branch};rport`,
    From: '"Carol" <sip:2001@example.com>;tag=from',
    To: `<sip:2002@example.com>${tag ? `;tag=${tag}` : ''}`,
    'Call-ID': id,
    CSeq: `${cseq} ${method}`,
    Contact: '<sip:sbc@sbc.example.com>',
    'Content-Type': body && (xml ? 'multipart/mixed;boundary=part' : 'application/sdp'),
    'Content-Length': `${Buffer.byteLength(body)}`,
    ...headers,
  };
  const lines = Object.entries(all).flatMap(([name, value]) => (value ? `${name}: ${value}` : []));
  return Buffer.from([`${method} sip:recorder@127.0.0.1 SIP/2.0`, ...lines, '', body].join('\r\n'));
}

export const codeOf = (text) => Number(/^SIP\/2.0 (\d+)/.exec(text)?.[1]);
export const tagIn = (text) => /^To:.*;tag=(\w+)/m.exec(text)[1];
export const portsIn = (text) => [...text.matchAll(/^m=\w+ (\d+)/gm)].map(([, port]) => Number(port));

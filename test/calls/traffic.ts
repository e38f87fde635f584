/** SIP and RTP between hosts, written from RFC 3261 with none of the product's code. Host N has port 4000 + 2N. */
import { importCalls } from '../../src/import/calls.js';
import { MemoryStore } from '../../src/io/store.js';
import { ip, pcap, udp } from '../support/captures.js';
import { audio, inOrder, sdp } from '../support/packets.js';
import { DEFAULTS, finalized, inspect } from '../support/record.js';

export const media = (host, extra = [], port = 4000 + 2 * host) =>
  sdp(`m=audio ${port} RTP/AVP 0 101`, `c=IN IP4 10.0.0.${host}`, 'a=rtpmap:101 telephone-event/8000', ...extra);

/** `what` is a method, or a status and the method that it answers. */
export function sip(ms, from, to, what, { body = '', seq = 1, id = 'a', callee = 'bob', more = [] } = {}) {
  const [, status, method] = /^(?:(\d.*) )?(\w+)$/.exec(what);
  const lines = [
    status ? `SIP/2.0 ${status}` : `${method} sip:${callee}@x SIP/2.0`,
    'f: "Alice" <sip:100:secret@x>;tag=1',
    `To: <sip:${callee}@x>${status || method !== 'INVITE' ? ';tag=2' : ''}`,
    `Call-ID: ${id}`,
    `CSeq: ${seq} ${method}`,
    ...more,
  ];
  return {
    ms,
    packet: ip(udp(Buffer.from([...lines, '', body].join('\r\n')), { fromPort: 5060 + from, toPort: 5060 + to }), {
      from,
      to,
    }),
  };
}

export const invite = (ms, from, to, { offer = media(from), answer = media(to), ...rest } = {}) => [
  sip(ms, from, to, 'INVITE', { body: offer, ...rest }),
  sip(ms + 5, to, from, '200 OK INVITE', { body: answer, ...rest }),
];

export const sent = (from, to, packets, [fromPort, toPort] = [4000 + 2 * from, 4000 + 2 * to]) =>
  packets.map(({ ms, bytes }) => ({ ms, packet: ip(udp(bytes, { fromPort, toPort }), { from, to }) }));

export const talk = (from, to, startMs, count = 50, fields = {}, ports = undefined) =>
  sent(from, to, audio(count, { startMs, ssrc: from, payload: () => Buffer.alloc(160, from), ...fields }), ports);

export const capture = (...frames) => pcap(inOrder(frames.flat()));

export async function callsIn(bytes, options = {}) {
  const calls = [];
  const finish = async (call, store) => {
    const file = store && (await finalized(store.bytes, 'playable')).file;
    calls.push({ call, file, report: file && (await inspect(file)) });
  };
  const read = await importCalls(
    new MemoryStore(bytes),
    {},
    { ...DEFAULTS, ...options, makeStore: () => new MemoryStore(), finish },
  );
  return { ...read, calls: calls.sort((a, b) => a.call.startedMs - b.call.startedMs) };
}

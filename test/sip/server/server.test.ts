import { expect, test } from 'vitest';
import { rtp, sdp } from '../../support/packets.js';
import { codeOf, OFFER, stream, tagIn } from './messages.js';
import { rig } from './rig.js';

test.each(['UDP', 'TCP'])(
  'over %s, a 2xx is repeated by T1 and T2, and with no ACK the call ends',
  async (transport) => {
    const { ask, pass, sent, calls } = rig({ transport });
    await ask('INVITE', { offer: OFFER });
    pass(32_000);
    expect(sent.map(({ ms }) => ms)).toEqual([
      0, 500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500, 32_000,
    ]);
    expect(sent.at(-1).text).toMatch(/^BYE sip:sbc@sbc.example.com SIP/);
    expect(calls[0].reason).toBe('its answer was never acknowledged');
  },
);

test('a lost ACK does not end a call whose media flows', async () => {
  const { ask, pass, calls } = rig();
  await ask('INVITE', { offer: OFFER });
  for (let seq = 0; seq < 50; seq++, pass(1000)) calls[0].hear(rtp({ seq }));
  expect(calls[0].reason).toBeUndefined();
});

test('a repeated request gets the same response and takes effect once', async () => {
  const { establish, ask, pass, sent, calls } = rig();
  const { answer, tag } = await establish();
  pass(5000);
  expect(sent).toHaveLength(1);
  expect(await ask('INVITE', { offer: OFFER })).toBe(answer);
  expect(codeOf(await ask('INVITE', { offer: OFFER, branch: 'fork' }))).toBe(482);
  expect(codeOf(await ask('BYE', { cseq: 2, tag: 'wrong', branch: 'wrong' }))).toBe(481);
  for (const _ of [1, 2]) expect(codeOf(await ask('BYE', { cseq: 2, tag }))).toBe(200);
  pass(32_000);
  expect(codeOf(await ask('BYE', { cseq: 2, tag }))).toBe(481);
  expect(calls.map(({ reason }) => reason)).toEqual(['the caller hung up']);
});

test('responses follow Via and rport, and keep the route', async () => {
  const { ask, sent } = rig();
  expect(await ask('OPTIONS')).toContain('branch=z9hG4bKOPTIONS1;received=127.0.0.1;rport=5071\r\n');
  const Via = 'SIP/2.0/UDP 127.0.0.1:5080;branch=z9hG4bK1, SIP/2.0/UDP b;rport\r\nVia: SIP/2.0/TCP c';
  const route = '<sip:p1;lr>\r\nRecord-Route: <sip:p2;lr>';
  const answer = await ask('INVITE', { offer: OFFER, Via, 'Record-Route': route });
  expect(answer).toContain(`Via: ${Via}\r\n`);
  expect(answer).toContain(`Record-Route: ${route}\r\n`);
  expect(sent.map(({ port }) => port)).toEqual([5071, 5080]);
  expect(sent[0].text).toMatch(/Content-Length: 0\r\n\r\n$/);
});

test.each([
  [405, 'REGISTER', {}],
  [501, 'DANCE', {}],
  [400, 'INVITE', { From: '' }],
  [400, 'INVITE', { CSeq: '1 BYE' }],
  [420, 'INVITE', { Require: 'siprec, precondition' }],
  [415, 'INVITE', { offer: OFFER, 'Content-Encoding': 'gzip' }],
  [422, 'INVITE', { Supported: 'timer', 'Session-Expires': '89' }],
  [200, 'INVITE', { Supported: 'timer', 'Session-Expires': '90' }],
  [481, 'INVITE', { tag: 'unknown' }],
  [481, 'CANCEL', {}],
  [488, 'INVITE', { offer: 'nonsense' }],
  [488, 'INVITE', { offer: sdp(stream(1, 'sendonly', 'RTP/SAVP')) }],
  [200, 'INVITE', { offer: sdp(...Array(64).fill(stream(1))) }],
  [488, 'INVITE', { offer: sdp(...Array(65).fill(stream(1))) }],
])('%i answers %s, case %#', async (code, method, options) => {
  expect(codeOf(await rig().ask(method, options))).toBe(code);
});

test('a full server answers 503 to new calls and to OPTIONS, until a call ends', async () => {
  const { establish, ask } = rig({ maxCalls: 1 });
  const { tag } = await establish();
  for (const method of ['INVITE', 'OPTIONS']) expect(codeOf(await ask(method, { id: 'second' }))).toBe(503);
  await ask('BYE', { cseq: 2, tag });
  expect(codeOf(await ask('INVITE', { id: 'third' }))).toBe(200);
});

test('a slow INVITE gets 100, and CANCEL ends it with 487', async () => {
  const { ask, pass, sent, calls } = rig({ openPorts: () => new Promise(() => {}) });
  await ask('INVITE', { offer: OFFER });
  pass(200);
  await ask('CANCEL', { branch: 'INVITE1' });
  await ask('ACK', { tag: tagIn(sent[1].text), branch: 'INVITE1' });
  pass(5000);
  expect(sent.map(({ text }) => codeOf(text))).toEqual([100, 200, 487]);
  expect(calls[0].reason).toBe('it was cancelled');
});

test('a session timer is refreshed by UPDATE, and ends a call that is not refreshed', async () => {
  const { establish, ask, pass } = rig();
  const timer = { Supported: 'timer', 'Session-Expires': '90' };
  const { answer, tag, call } = await establish({ offer: sdp(stream(1, 'inactive')), ...timer });
  expect(answer).toContain('Session-Expires: 90;refresher=uac\r\nRequire: timer');
  pass(45_000);
  await ask('UPDATE', { cseq: 3, tag, ...timer });
  expect(codeOf(await ask('UPDATE', { cseq: 2, tag }))).toBe(500);
  pass(59_900);
  expect(call.reason).toBeUndefined();
  pass(100);
  expect(call.reason).toBe('its session timer ran out');
});

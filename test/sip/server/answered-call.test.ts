import { expect, test } from 'vitest';
import { callOf, speakerOf } from '../../../src/asf-mapping/call-records.js';
import { range, rtp, sdp } from '../../support/packets.js';
import { finalized, open, replayedRtp } from '../../support/record.js';
import { KEY, protect } from '../../support/srtp.js';
import { METADATA, metadata, OFFER, participant, portsIn, sends, stream, tagIn } from './messages.js';
import { rig } from './rig.js';

const fileOf = async (call) => (await finalized(Buffer.from(call.sink.store.bytes))).file;
const kindsOf = (call) => call.facts.events.map(({ kind }) => kind);

test('labels say who speaks, and partial metadata brings a hold and a transfer', async () => {
  const { establish, ask } = rig();
  const { tag, call } = await establish({ xml: METADATA });
  for (const index of [0, 1]) call.hear(rtp({ ssrc: index + 1 }), index);
  await ask('UPDATE', { cseq: 2, tag, xml: metadata('partial', sends('a')) });
  await ask('UPDATE', { cseq: 3, tag, xml: metadata('partial', sends('a', 's2')) });
  const leaves =
    '<participantsessionassoc participant_id="b"><disassociate-time>2026-06-01T00:00:00Z</disassociate-time></participantsessionassoc>';
  await ask('UPDATE', {
    cseq: 4,
    tag,
    xml: metadata('partial', leaves, participant('c', 'tel:+15550100'), sends('c', 's1')),
  });
  call.hear(rtp({ ssrc: 3 }), 0);
  await ask('BYE', { cseq: 5, tag });
  const stored = (await open(await fileOf(call))).metadata;
  expect(callOf(stored).parties.map(({ number }) => number)).toEqual(['1001', '1002', '+15550100']);
  expect(range(3).map((session) => speakerOf(stored, session))).toEqual([1, 0, 2]);
  expect(kindsOf(call)).toEqual(['hold', 'resume', 'transfer']);
});

test.each([
  [
    'a prefix and the drafts',
    '<x:recording xmlns:x="urn:v"><x:participant id="1"><x:aor>7@h</x:aor><x:name>A & B</x:name></x:participant></x:recording>',
    '7',
    'A & B',
  ],
  [
    'entities',
    `<!DOCTYPE r [<!ENTITY e "expanded">]><recording>${participant('a', 'sip:7:secret@h', '&e;&lt;')}</recording>`,
    '7',
    '&e;<',
  ],
  ['a cut', METADATA.slice(0, 200), '2001', 'Carol'],
  ['deep nesting', metadata('complete', '<a>'.repeat(99)), '2001', 'Carol'],
])('metadata with %s leaves the call recorded', async (_, xml, number, name) => {
  const { call } = await rig().establish({ xml });
  call.hear(rtp());
  expect(call.facts.parties[0]).toMatchObject({ number, name });
  expect(JSON.stringify(call.facts)).not.toMatch(/secret|expanded/);
  expect(call.warnings).toHaveLength(name === 'Carol' ? 1 : 0);
  expect(call.recording.recorder.senders).toHaveLength(1);
});

test('silence ends a call, but not one on hold, and a stranger does not keep it going', async () => {
  const { establish, ask, pass } = rig();
  const { answer, tag, call } = await establish();
  const change = async (cseq, offer) => {
    const reply = await ask('INVITE', { cseq, tag, offer });
    await ask('ACK', { cseq, tag });
    return reply;
  };
  call.hear(rtp());
  expect((await change(2, OFFER)).split('v=0')[1]).toBe(answer.split('v=0')[1]);
  expect(await change(3, sdp(stream(1, 'inactive'), stream(2, 'inactive')))).toMatch(/o=asfrec \d+ 2 .*a=inactive/s);
  pass(500_000);
  expect(portsIn(await change(4, OFFER))).toEqual(portsIn(answer));
  pass(59_900);
  call.hear(rtp(), 0, '192.0.2.9');
  expect(call.warnings).toEqual(['ignored media from 192.0.2.9, which is not allowed']);
  expect(call.reason).toBeUndefined();
  pass(100);
  expect([call.reason, ...kindsOf(call)]).toEqual(['its media stopped', 'hold', 'resume']);
});

test('SDES takes the first usable key, which is in no file, and what cannot be recorded gets port 0', async () => {
  const { establish, ask } = rig();
  const keys = [`a=crypto:1 F8_128_HMAC_SHA1_80 inline:${KEY}`, `a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:${KEY}`];
  const { answer, tag, call } = await establish({
    offer: sdp(stream(1, 'sendonly', 'RTP/SAVP', ...keys), 'm=image 9 udptl t38'),
  });
  expect(answer).toMatch(/a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:\S{40}\r\n.*m=image 0 /s);
  const packets = range(3).map((seq) => rtp({ seq, ts: 160 * seq }));
  for (const packet of packets) call.hear(protect(packet));
  await ask('BYE', { cseq: 2, tag });
  expect((await replayedRtp(await fileOf(call))).map(({ bytes }) => Buffer.from(bytes))).toEqual(packets);
  for (const text of [answer, Buffer.from(call.sink.store.bytes).toString('latin1').replaceAll('\0', '')])
    expect(text).not.toContain(KEY);
});

test('an INVITE with no offer gets one, and the ACK answers it', async () => {
  const { ask, calls } = rig();
  const offer = await ask('INVITE', { Require: 'siprec' });
  expect(portsIn(offer)).toEqual([20_000, 20_002]);
  expect(await ask('UPDATE', { cseq: 2, tag: tagIn(offer), offer: OFFER })).toMatch(/^SIP\/2.0 491/);
  await ask('ACK', { tag: tagIn(offer), offer: OFFER });
  calls[0].hear(rtp({ pt: 111 }), 1);
  expect(calls[0].recording.recorder.senders[0].streams.get(111).format.encoding).toBe('OPUS');
});

import { expect, test } from 'vitest';
import { imported } from '../support/captures.js';
import { exported, wavOf } from '../support/exported.js';
import { audio, hex, hexOf, range, rtp } from '../support/packets.js';
import { inspect, replayedRtp, startRecorder } from '../support/record.js';
import { KEY, protect } from '../support/srtp.js';
import { callsIn, capture, invite, media, sent, sip, talk } from './traffic.js';

const CRYPTO = [`a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${KEY}`];
const heard = ({ sources }) => sources.map(({ party, packets, lost }) => `${party} ${packets} ${lost}`).sort();
const tracks = ({ streams }) => new Set(streams.flatMap(({ playsAs }) => playsAs ?? [])).size;
const both = (a, b, ms, count = 50) => [...talk(a, b, ms, count), ...talk(b, a, ms, count)];

test.each(['capture', 'structure'])('a call with hold music has its facts and two tracks in %s mode', async (mode) => {
  const hold = invite(1010, 1, 2, { seq: 2, offer: media(1, ['a=sendonly']) });
  const bytes = capture(
    invite(0, 1, 2),
    talk(2, 1, 10, 150),
    talk(1, 2, 11),
    hold,
    talk(1, 2, 1020, 50, { ssrc: 7 }),
    invite(2010, 1, 2, { seq: 3 }),
    talk(1, 2, 2031, 50, { seq: 50, ts: 16_160 }),
    sip(3100, 1, 2, 'BYE', { seq: 4 }),
  );
  for (const file of [
    (await callsIn(bytes, { mode })).calls[0].file,
    (await imported(bytes, { mode, format: 'playable' })).file,
  ]) {
    const report = await inspect(file);
    expect(report.call).toMatchObject({
      id: 'a',
      parties: [{ name: 'Alice', uri: 'sip:100@x' }, { number: 'bob' }],
      endReason: 'the caller hung up',
      events: [{ kind: 'hold' }, { kind: 'resume' }],
    });
    expect([tracks(report), report.mix.codec]).toEqual([2, 'PCMU']);
    const { channels, data } = wavOf(await exported(file, 'wav'));
    expect([channels, data.readInt16LE(48_000), data.readInt16LE(48_002)]).toEqual([2, -31_100, -30_076]);
  }
});

test('a call that is heard on one side has a WAV of one channel', async () => {
  const { calls } = await callsIn(capture(invite(0, 1, 2), talk(1, 2, 10)));
  expect(wavOf(await exported(calls[0].file, 'wav')).channels).toBe(1);
});

test('both legs of a relay play once', async () => {
  const far = [sip(1, 9, 2, 'INVITE', { body: media(9, [], 7000) }), sip(3, 2, 9, '200 OK INVITE', { body: media(2) })];
  const bytes = capture(
    invite(0, 1, 9),
    far,
    both(1, 9, 20),
    talk(9, 2, 21, 50, {}, [7000, 4004]),
    talk(2, 9, 19, 50, {}, [4004, 7000]),
  );
  expect(heard((await callsIn(bytes)).calls[0].report)).toEqual(['0 50 0', '1 50 0']);
  expect(tracks(await inspect((await imported(bytes, { format: 'playable' })).file))).toBe(2);
});

test('a retry, a late offer, a NAT, early RTP and a reused port', async () => {
  const { calls, strays } = await callsIn(
    capture(
      sip(0, 1, 2, 'INVITE'),
      sip(1, 2, 1, '407 Who INVITE'),
      sip(2, 1, 2, 'INVITE', { seq: 2 }),
      sip(3, 2, 1, '200 OK INVITE', { seq: 2, body: media(2) }),
      sip(4, 1, 2, 'ACK', { seq: 2, body: media(77) }),
      both(1, 2, 10),
      sip(1500, 1, 2, 'INVITE', { id: 'b', body: media(1) }),
      sip(1501, 2, 1, '486 Busy Here INVITE', { id: 'b' }),
      sip(3000, 1, 3, 'INVITE', { id: 'c', body: media(1) }),
      sip(3100, 3, 1, '200 OK INVITE', { id: 'c', body: media(3) }),
      both(1, 3, 3020),
      talk(5, 6, 0, 9),
    ),
  );
  expect(calls.map(({ call }) => call.endReason)).toEqual(['the capture ended', '486 Busy Here', 'the capture ended']);
  for (const i of [0, 2]) expect(heard(calls[i].report)).toEqual(['0 50 0', '1 50 0']);
  expect(strays.packets).toBe(9);
});

test('a transfer stays in its call, and the target takes the free side', async () => {
  const refer = [
    sip(1100, 2, 1, 'REFER', { more: ['Refer-To: <sip:carol@x>'] }),
    sip(1101, 1, 2, '202 Accepted REFER'),
  ].map(({ ms, packet }) => ({
    ms,
    packet: Buffer.from(
      packet.toString('latin1').replace(/tag=([12])/g, (_, n) => `tag=${3 - n}`),
      'latin1',
    ),
  }));
  const { calls } = await callsIn(
    capture(
      invite(0, 1, 2),
      both(1, 2, 10),
      refer,
      sip(1200, 1, 2, 'BYE', { seq: 2 }),
      invite(5000, 1, 3, { id: 'b', callee: 'carol' }),
      both(1, 3, 5010),
    ),
  );
  expect(calls).toMatchObject([{ call: { events: [{ kind: 'transfer', text: 'carol' }] } }]);
  expect([tracks(calls[0].report), wavOf(await exported(calls[0].file, 'wav')).channels]).toEqual([3, 2]);
});

test.each(['capture', 'structure'])('keys, passwords and digits stay out in %s mode', async (mode) => {
  const packets = range(30).map((seq) => ({
    ms: 10 + 20 * seq,
    bytes: protect(
      rtp({ seq, ts: 160 * seq, ...(seq >= 10 && seq < 15 && { pt: seq % 2 ? 101 : 99, payload: hex('070a00a0') }) }),
    ),
  }));
  const setup = invite(0, 1, 2, {
    offer: media(1, CRYPTO),
    answer: media(2, CRYPTO),
    more: ['Authorization: Digest response="secret"'],
  });
  const [{ file, report }] = (await callsIn(capture(setup, sent(1, 2, packets)), { mode, digits: false })).calls;
  expect(heard(report)).toEqual(['0 25 0']);
  expect(report.call.events).toMatchObject([{ kind: 'digits' }]);
  for (const text of [KEY, 'secret'])
    expect([file.includes(text), file.includes(Buffer.from(text, 'utf16le'))]).toEqual([false, false]);
});

test('a pause over the wrap of SRTP is not loss', async () => {
  const { recorder, feed, bytes } = startRecorder({
    sdp: media(1, [`a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${KEY}`]),
  });
  const packets = audio(30, { seq: 65_520 }).map((each, i) => ({
    ...each,
    bytes: protect(each.bytes, Number(i >= 16)),
  }));
  for (const part of range(3)) {
    recorder.setPaused(part === 1, part * 200_000);
    feed(packets.slice(10 * part, 10 * part + 10));
  }
  recorder.close();
  expect((await inspect(bytes())).sources).toMatchObject([{ packets: 20, lost: 0, restarts: 0 }]);
  expect((await replayedRtp(bytes()))[10].bytes[12]).toBe(4);
});

test.each([
  [299_000, 'the capture ended'],
  [302_000, 'its media stopped'],
])('with no BYE, %i ms later %s', async (ms, endReason) => {
  const { calls } = await callsIn(capture(invite(0, 1, 2), both(1, 2, 10, 5), talk(5, 6, ms, 1)));
  expect(calls[0].call).toMatchObject({ endReason, endedMs: calls[0].call.startedMs + 90 });
});

test('a fork that fails does not end the call, and what is seen twice plays once', async () => {
  const frames = [
    ...invite(0, 1, 9, { answer: media(2) }).map((each, i) => ({ ...each, ms: 5000 * i })),
    sip(1, 9, 3, 'INVITE', { body: media(1) }),
    sip(2, 3, 9, '486 Busy Here INVITE'),
    ...both(1, 2, 5010, 10),
  ];
  const [{ call, report }, ...others] = (await callsIn(capture(frames, frames), { mode: 'structure' })).calls;
  expect([call.answeredMs - call.startedMs, heard(report), others]).toEqual([5000, ['0 10 0', '1 10 0'], []]);
});

test('digits are taken out of RED, and its sound stays', async () => {
  const text = media(1, ['a=rtpmap:100 red/8000']);
  const { recorder, feed, bytes } = startRecorder({ sdp: text, digits: false });
  const payloads = ['00 1111', '65 070a00a0', 'e5028004 00 070a00a0 2222'].map(hex);
  feed(audio(3, { pt: 100, payload: (i) => payloads[i] }));
  recorder.close();
  const stored = (await replayedRtp(bytes())).map((each) => Buffer.from(each.bytes).toString('hex', 12));
  expect(stored).toEqual(['001111', '', '002222']);
  expect((await inspect(bytes())).events).toContainEqual(
    expect.objectContaining({ text: 'key presses were left out' }),
  );
});

const secretly = (from, to, startMs, count, fields) =>
  sent(
    from,
    to,
    audio(count, { startMs, ssrc: from, ...fields }).map((each) => ({ ...each, bytes: protect(each.bytes) })),
  );

test('with a NAT at each end, two phones that name one port stay in their own calls', async () => {
  const call = (id, i, natPort) => [
    ...invite(i, 1, 2, { id, offer: media(70 + i, [], 4000), answer: media(80, [], 6000 + 2 * i) }),
    ...talk(1, 2, 100, 50, { ssrc: 10 + i }, [natPort, 6000 + 2 * i]),
    ...talk(2, 1, 99, 50, { ssrc: 20 + i }, [6000 + 2 * i, natPort]),
  ];
  const { calls, strays } = await callsIn(capture(call('a', 0, 4000), call('b', 1, 1024)));
  const voices = calls.map(({ report }) => report.sources.map(({ party, ssrc }) => `${party} ${ssrc}`).sort());
  expect([...voices, strays.packets]).toEqual([['0 10', '1 20'], ['0 11', '1 21'], 0]);
});

test.each([
  ['is missing', [sip(0, 1, 2, 'INVITE', { body: media(1) })]],
  [
    'comes in a late ACK',
    [
      sip(0, 1, 2, 'INVITE'),
      sip(5, 2, 1, '183 Progress INVITE', { body: media(2) }),
      sip(4000, 2, 1, '200 OK INVITE', { body: media(2) }),
      sip(4005, 1, 2, 'ACK', { body: media(1) }),
    ],
  ],
])('both parties are heard from the start if the answer %s', async (_, signalling) => {
  const bytes = capture(signalling, both(1, 2, 10, 250));
  expect(heard((await callsIn(bytes)).calls[0].report)).toEqual(['0 250 0', '1 250 0']);
  expect(heard(await inspect((await imported(bytes)).file))).toEqual(['0 250 0', '1 250 0']);
});

test.each([
  [59_000, 3100],
  [61_000, 50],
])('early SRTP whose key comes after %i ms keeps %i packets', async (ms, packets) => {
  const [offer, answer] = invite(0, 1, 2, { offer: media(1, CRYPTO), answer: media(2, CRYPTO) });
  const { calls } = await callsIn(capture(offer, { ...answer, ms }, secretly(2, 1, 10, 3100)));
  expect(heard(calls[0].report)).toEqual([`1 ${packets} 0`]);
});

test.each([
  ['to SRTP', 900, 150],
  ['to SRTP', 1200, 140],
  ['from SRTP', 900, 150],
])('a sender that turns %s %i ms after the answer keeps %i packets', async (way, lateMs, count) => {
  const secure = { offer: media(1, CRYPTO), answer: media(2, CRYPTO) };
  const [plain, hidden, turn] = [audio(150, { startMs: 10, ssrc: 1 }), secretly(1, 2, 10, 150), 50 + lateMs / 20];
  const [before, after] = way === 'to SRTP' ? [sent(1, 2, plain), hidden] : [hidden, sent(1, 2, plain)];
  const [first, second] = way === 'to SRTP' ? [{}, secure] : [secure, {}];
  const { calls } = await callsIn(
    capture(
      invite(0, 1, 2, first),
      invite(1000, 1, 2, { ...second, seq: 2 }),
      before.slice(0, turn),
      after.slice(turn),
    ),
  );
  const stored = hexOf(await replayedRtp(calls[0].file));
  expect(stored).toHaveLength(count);
  expect(hexOf(plain)).toEqual(expect.arrayContaining(stored));
});

test('a BYE that is challenged does not end the call', async () => {
  const bye = [
    sip(1000, 1, 2, 'BYE', { seq: 2 }),
    sip(1005, 2, 1, '407 Who BYE', { seq: 2 }),
    sip(6000, 1, 2, 'BYE', { seq: 3 }),
  ];
  const [{ call, report }] = (await callsIn(capture(invite(0, 1, 2), bye, both(1, 2, 10, 299)))).calls;
  expect([call.endedMs - call.startedMs, heard(report)]).toEqual([6000, ['0 299 0', '1 299 0']]);
});

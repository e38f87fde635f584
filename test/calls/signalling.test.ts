import { expect, test } from 'vitest';
import { CallFollower } from '../../src/calls/follower.js';
import { Span } from '../../src/io/span.js';
import { FrameDecoder, LINK } from '../../src/pcap/layers.js';
import { ip, tcp } from '../support/captures.js';
import { inOrder, range } from '../support/packets.js';
import { callsIn, capture, invite, media, sip, talk } from './traffic.js';

const heard = ({ sources }) => sources.map(({ party, packets }) => `${party} ${packets}`).sort();
const both = (a, b, ms) => [...talk(a, b, ms, 5), ...talk(b, a, ms, 5)];
const only = async (...frames) => {
  const { calls } = await callsIn(capture(...frames));
  expect(calls).toHaveLength(1);
  return calls[0];
};

/** Follows frames with no files, and then lets time pass. */
function follow(frames, { untilMs = 0, timeouts, ...options } = {}) {
  const [ended, refused] = [[], []];
  const follower = new CallFollower({
    wallClockAt: (timeUs) => timeUs,
    open() {},
    ended: ({ id, endReason }) => ended.push(`${id}: ${endReason}`),
    onRefusal: (id) => refused.push(id),
    ...options,
  });
  if (timeouts) follower.timeouts = timeouts;
  const decoder = new FrameDecoder((datagram) => follower.add(datagram));
  for (const { ms, packet } of inOrder(frames.flat())) decoder.decode(LINK.rawIp, new Span(packet), 1000 * ms);
  if (untilMs) follower.advance(1000 * untilMs);
  return { ended, refused, follower };
}

test.each([
  ['2', ['0 5', '1 5', '1 5', '2 5'], 2],
  ['1', ['0 5', '0 5', '1 5', '2 5'], 1],
])('Replaces with to-tag %s keeps that party in the call', async (tag, expected, stays) => {
  const more = [`Replaces: a;from-tag=${3 - tag};to-tag=${tag}`];
  const setup = invite(1000, 3, stays, { id: 'b', more, answer: media(stays, [], 7000) }).map(({ ms, packet }) => ({
    ms,
    packet: Buffer.from(packet.toString('latin1').replace('sip:100:', 'sip:300:'), 'latin1'),
  }));
  const { call, report } = await only(
    invite(0, 1, 2),
    both(1, 2, 10),
    setup,
    sip(1010, 1, 2, 'BYE', { seq: 2 }),
    talk(3, stays, 5000, 5, {}, [4006, 7000]),
    talk(stays, 3, 5000, 5, {}, [7000, 4006]),
  );
  expect(call).toMatchObject({ events: [{ kind: 'transfer' }], endReason: 'the capture ended' });
  expect(heard(report)).toEqual(expected);
});

test('PRACK answers the offer of a 183', async () => {
  const { report } = await only(
    sip(0, 1, 2, 'INVITE'),
    sip(1, 2, 1, '183 Progress INVITE', { body: media(2) }),
    sip(2, 1, 2, 'PRACK', { seq: 2, body: media(1, [], 7000) }),
    sip(3, 2, 1, '200 OK PRACK', { seq: 2 }),
    talk(2, 1, 10, 5, {}, [9000, 7000]),
    sip(200, 2, 1, '200 OK INVITE'),
    talk(1, 2, 210, 5),
  );
  expect(heard(report)).toEqual(['0 5', '1 5']);
});

test('UPDATE holds, resumes and moves a party', async () => {
  const update = (ms, seq, body) => [
    sip(ms, 1, 2, 'UPDATE', { seq, body }),
    sip(ms + 1, 2, 1, '200 OK UPDATE', { seq, body: media(2) }),
  ];
  const { call, report } = await only(
    invite(0, 1, 2),
    update(100, 2, media(1, ['a=sendonly'])),
    update(200, 3, media(1, [], 7000)),
    talk(2, 1, 210, 5, {}, [9000, 7000]),
  );
  expect([call.events.map(({ kind }) => kind), heard(report)]).toEqual([['hold', 'resume'], ['1 5']]);
});

test('an inactive start that UPDATE has lifted is no hold, on either side of a proxy', async () => {
  const inactive = ['a=inactive'];
  const leg = (a, b, out, back) => [
    sip(out, a, b, 'INVITE', { body: media(1, inactive) }),
    sip(10 + back, b, a, '183 Progress INVITE', { body: media(2, inactive) }),
    sip(20 + out, a, b, 'UPDATE', { seq: 2, body: media(1) }),
    sip(30 + back, b, a, '200 OK UPDATE', { seq: 2, body: media(2) }),
    sip(40 + back, b, a, '200 OK INVITE'),
  ];
  const { call } = await only(leg(1, 9, 0, 1), leg(9, 2, 1, 0), both(1, 2, 50));
  expect(call.events).toEqual([]);
});

test.each([
  ['487 Terminated', ['a: the caller cancelled']],
  ['200 OK', []],
])('CANCEL, and then %s', (status, ended) => {
  const frames = [sip(0, 1, 2, 'INVITE'), sip(10, 1, 2, 'CANCEL'), sip(11, 2, 1, '200 OK CANCEL')];
  expect(follow([frames, sip(12, 2, 1, `${status} INVITE`)], { untilMs: 5000 }).ended).toEqual(ended);
});

test('SIP over TCP, in pieces that each come twice', async () => {
  const sent = { 1: 0, 2: 0 };
  const overTcp = ({ ms, packet }) => {
    const [from, to] = [packet[15], packet[19]];
    const [, head, body] = /^(.*?)\r\n\r\n(.*)$/s.exec(packet.toString('latin1', 28));
    const text = `${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    return text.match(/.{1,60}/gs).flatMap((piece) => {
      const segment = tcp(piece, sent[from], { fromPort: 5060 + from, toPort: 5060 + to });
      sent[from] += piece.length;
      return range(2).map(() => ({ ms, packet: ip(segment, { from, to, protocol: 6 }) }));
    });
  };
  const signalling = [...invite(0, 1, 2), sip(500, 1, 2, 'BYE', { seq: 2 })].flatMap(overTcp);
  const { call, report } = await only(signalling, both(1, 2, 10));
  expect([call.endReason, heard(report)]).toEqual(['the caller hung up', ['0 5', '1 5']]);
});

test('a call with no media makes room, and one with media does not', () => {
  const frames = [
    invite(0, 1, 2),
    both(1, 2, 10),
    invite(200, 3, 4, { id: 'b' }),
    invite(300, 5, 6, { id: 'c' }),
    both(5, 6, 310),
    invite(500, 7, 8, { id: 'd' }),
  ];
  expect(follow(frames, { maxCalls: 2 })).toMatchObject({
    ended: ['b: there were too many calls to follow'],
    refused: ['d'],
  });
});

test.each([
  [15, 1],
  [16, 2],
])('after %i transfers there are %i calls', (count, size) => {
  const more = ['Replaces: a;from-tag=1;to-tag=2'];
  const transfers = range(count).flatMap((i) => invite(10 + 10 * i, 3, 2, { id: `t${i}`, more }));
  expect(follow([invite(0, 1, 2), transfers]).follower.size).toBe(size);
});

const talking = [invite(0, 1, 2), both(1, 2, 10)];
const held = [...talking, invite(200, 1, 2, { seq: 2, offer: media(1, ['a=inactive']) })];

test.each([
  ['ringing', [sip(0, 1, 2, 'INVITE'), sip(1, 2, 1, '180 Ringing INVITE')], undefined, 300_000, 'it was not answered'],
  ['on hold', held, undefined, 3_600_000, 'its media stopped'],
  ['on hold, with a limit', held, { idleMs: 5000, holdMs: 9000 }, 9000, 'its media stopped'],
  ['resumed', [...held, invite(300, 1, 2, { seq: 3 })], undefined, 60_000, 'its media stopped'],
  ['with no media', [invite(0, 1, 2)], undefined, 3_600_000, 'no media or BYE was seen'],
])('a silent call that is %s ends at its timeout', (_, frames, timeouts, ms, reason) => {
  expect(follow(frames, { timeouts, untilMs: ms - 1 }).ended).toEqual([]);
  expect(follow(frames, { timeouts, untilMs: ms + 400 }).ended).toEqual([`a: ${reason}`]);
});

import { expect, test } from 'vitest';
import { MessageReader } from '../../src/rtsp/message.js';
import { Resynchronizer } from '../../src/rtsp/resync.js';
import { be16, concat, random, range, rtp } from '../support/packets.js';
import { frame } from './mock.js';

const packet = (seq, ssrc = 1) => frame(0, rtp({ seq, ssrc, payload: Buffer.alloc(160, 0x24) }));
const REPLY = 'RTSP/1.0 200 OK\r\n\r\n';

function read(bytes, chunkBytes) {
  const [reader, got] = [new MessageReader(), { items: [], skipped: 0, runs: 0 }];
  reader.resynchronizer = new Resynchronizer(
    (channel) => channel < 2,
    (count, isNewRun) => {
      got.skipped += count;
      got.runs += Number(isNewRun);
    },
  );
  for (let at = 0; at < bytes.length; at += chunkBytes)
    reader.push(bytes.subarray(at, at + chunkBytes), (item) => got.items.push(item.bytes?.readUInt16BE(2) ?? 'reply'));
  return got;
}

test('any one stray byte costs no frame and no reply, however the stream is cut', () => {
  for (const byte of range(256).filter((each) => each !== 10 && each !== 13))
    for (const chunkBytes of [1, 7, 9999])
      expect(read(concat(packet(0), byte, packet(1), byte, REPLY, packet(2)), chunkBytes), `${byte}`).toEqual({
        items: [0, 1, 'reply', 2],
        skipped: 2,
        runs: 2,
      });
});

test('noise between frames is skipped', () => {
  const next = random(1);
  const noise = () => Buffer.from([0, ...range(3000).map(() => Math.floor(256 * next()))]);
  const { items, runs } = read(concat(range(100).flatMap((seq) => [packet(seq), noise()])), 1400);
  expect([items, runs]).toEqual([range(100), 100]);
});

test('what only looks like a frame is not believed, and a new source is', () => {
  const lookalike = concat(0, '$', 0, 0, 20, 0x80, 'abcdefghijklmnopqrstuvwxyz');
  expect(read(concat(packet(0), lookalike, packet(1), 0, packet(2, 7), packet(3, 7)), 9999).items).toEqual([
    0, 1, 2, 3,
  ]);
});

test('a second track is found though a stray byte follows every frame', () => {
  const other = (seq) => frame(1, rtp({ seq, ssrc: 2 }));
  expect(read(concat(packet(0), 0, other(1), 0, packet(2), 0, other(3), 0), 5).items).toEqual([0, 1, 2, 3]);
});

test('a frame that is cut short costs no other', () => {
  for (const chunkBytes of [50, 9999])
    expect(read(concat(packet(0).subarray(0, 100), packet(1), packet(2), packet(3)), chunkBytes).items).toEqual([
      1, 2, 3,
    ]);
});

test.each([
  ['nothing', []],
  ['bytes that are not RTP', [1, 2, 3]],
  ['the start of an unknown RTP packet', rtp({ ssrc: 9, payload: Buffer.alloc(0) })],
])('a false header followed by %s costs no frame and no reply', (_, content) => {
  for (const length of [40, 176, 352, 1000, 30_000, 65_535])
    for (const chunkBytes of [1, 7, 99_999]) {
      const bytes = concat(packet(0), '$', 0, be16(length), content, packet(1), REPLY, packet(2));
      expect(read(bytes, chunkBytes).items, `${length} by ${chunkBytes}`).toEqual([0, 1, 'reply', 2]);
    }
});

test('a real frame with a false length costs no other', () => {
  const bytes = concat(packet(0), '$', 0, 255, 255, packet(1).subarray(4), packet(2), packet(3));
  for (const chunkBytes of [1, 9999]) expect(read(bytes, chunkBytes).items).toEqual([0, 2, 3]);
});

test('a false header is found out before any source is known', () => {
  const frames = range(400).map((seq) => packet(seq));
  expect(read(concat('$', 0, 255, 255, frames.slice(0, 2)), 7).items).toEqual([0, 1]);
  expect(read(concat('$', 0, 255, 255, rtp({ ssrc: 9 }), frames), 1400).items).toEqual(range(400));
});

test('long frames, frames within a payload, and other versions of RTP are kept', () => {
  const carrying = (seq, payload) => frame(0, rtp({ seq, ssrc: 1, payload }));
  const otherVersion = frame(0, concat(0x40, 0, be16(3), Buffer.alloc(20)));
  const bytes = concat(
    packet(0),
    carrying(1, Buffer.alloc(60_000, 0x24)),
    carrying(2, packet(9)),
    otherVersion,
    packet(4),
  );
  for (const chunkBytes of [7, 99_999])
    expect(read(bytes, chunkBytes)).toEqual({ items: range(5), skipped: 0, runs: 0 });
});

test('false headers whose claims overlap are searched once', () => {
  const falseHeader = concat('$', 0, 255, 255, rtp({ ssrc: 9, payload: Buffer.alloc(0) }).subarray(0, 8));
  const headers = range(5000).map((i) => concat(falseHeader, 1, 1, be16(i)));
  const bytes = concat(packet(0), headers, packet(1));
  const reader = new MessageReader();
  let [looks, frames] = [0, 0];
  reader.resynchronizer = new Resynchronizer(
    (channel) => ++looks > 0 && channel < 2,
    () => {},
  );
  for (let at = 0; at < bytes.length; at += 16) reader.push(bytes.subarray(at, at + 16), () => frames++);
  expect(frames).toBe(2);
  expect(looks).toBeLessThan(bytes.length);
});

import { expect, test } from 'vitest';
import { MessageReader } from '../../src/rtsp/message.js';
import { Resynchronizer } from '../../src/rtsp/resync.js';
import { concat, random, range, rtp } from '../support/packets.js';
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

test('a frame that is cut short costs the next one only', () => {
  expect(read(concat(packet(0).subarray(0, 100), packet(1), packet(2), packet(3)), 50).items).toEqual([0, 2, 3]);
});

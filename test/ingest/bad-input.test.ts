import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/limits.js';
import { app, audio, concat, hex, hexOf, inOrder, range, report, rtp, sdes, sr } from '../support/packets.js';
import {
  finalized,
  headerOf,
  inspect,
  record,
  recordPart,
  replayed,
  replayedRtp,
  startRecorder,
  unitsOf,
} from '../support/record.js';
import { IS_FULL } from '../support/setup.js';

test('malformed packets are counted and skipped', async () => {
  const bad = [
    '8000 0001 000000',
    '8f00 0001 00000000 00000001',
    '9000 0001 00000000 00000001 0000ffff',
    'a000 0001 00000000 00000001 ff',
    '80c8 ffff 00000001',
  ];
  const file = await record(
    inOrder(
      audio(3),
      bad.map((bytes) => ({ ms: 10, bytes: hex(bytes) })),
    ),
  );
  expect(hexOf(await replayed(file))).toEqual(hexOf(audio(3)));
  expect((await inspect(file)).skipped).toEqual({ malformed: 5 });
});

test('a compound packet with a bad end is kept whole, and what is sound in it is used', async () => {
  const compound = report(1, [sr(1, 0, 0), sdes(1, { CNAME: 'a' }), hex('81ca0001 00000001'), hex('ff')]);
  const file = await record([...audio(1), compound]);
  expect((await replayed(file))[1].bytes).toEqual(compound.bytes);
  expect((await inspect(file)).sources[0].sdes).toEqual({ CNAME: 'a' });
});

describe.each(['capture', 'structure'])('in %s mode a flood', (mode) => {
  test('of SSRCs meets the cap, far beyond the Placeholder, and harms no stream that was there', async () => {
    const flood = range(LIMITS.streams + 500).map((i) => ({
      ms: 100 + i / 10,
      bytes: rtp({ ssrc: 1000 + i, payload: hex('00') }),
    }));
    const file = await record(inOrder(audio(50), flood), { mode });
    const { streams, skipped } = await inspect(file);
    expect([streams.length, streams[0].packets, skipped]).toEqual([LIMITS.streams, 50, { overLimit: 501 }]);
    expect(await replayed(file)).toHaveLength(50 + LIMITS.streams - 1);
  });

  test('of SDES keeps out neither a sender nor its name', async () => {
    const flood = range(3 * LIMITS.silentSources).map((i) => report(i / 10, [sdes(1000 + i, { CNAME: `${i}` })]));
    const file = await record(inOrder(flood, report(900, [sdes(1, { CNAME: 'real' })]), audio(5, { startMs: 1000 })), {
      mode,
    });
    expect((await inspect(file)).sources).toMatchObject([{ packets: 5, sdes: { CNAME: 'real' } }]);
  });
});

test('floods of CSRCs and APP packets stop growing the header, and still replay', async () => {
  const mixed = range(200).map((seq) => ({
    ms: seq,
    bytes: rtp({ seq, csrcs: range(15).map((i) => 100 + 15 * seq + i), payload: hex('00') }),
  }));
  const packets = inOrder(
    mixed,
    range(1000).map((i) => report(i, [app(1, 'FILL', Buffer.alloc(1200))])),
  );
  const file = await record(packets);
  expect((await inspect(file)).streams).toHaveLength(1 + LIMITS.derivedStreams);
  expect(headerOf(file).scriptCommands[0].commands).toHaveLength(Math.floor(LIMITS.appCharacters / 1618));
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
});

test('packets that meet a full disk queue are counted, and the file stays sound', async () => {
  const { recorder, sink, feed, bytes } = startRecorder();
  const packets = audio(30);
  for (const part of range(3)) {
    sink.isFull = part === 1;
    feed(packets.slice(10 * part, 10 * part + 10));
  }
  recorder.close();
  expect(await inspect(bytes())).toMatchObject({
    skipped: { droppedByDisk: 10 },
    sources: [{ packets: 20, lost: 10 }],
  });
});

describe('a .part file', () => {
  const packets = inOrder(
    audio(3),
    audio(2, { ssrc: 2, startMs: 30, padding: hex('0000') }),
    report(35, [sr(1, 0, 0), sdes(1, { CNAME: 'a' })]),
  );
  const part = recordPart(packets);
  const headerBytes = part.readUInt32LE(16);

  test('cut at any byte after its header finalizes to every whole packet before the cut', async () => {
    // A packet with padding is whole only with the overflow unit that follows it.
    const ends = (await unitsOf(part))
      .filter(({ stream }) => stream !== 0xffff && stream !== 2)
      .map(({ offset, size }) => headerBytes + 24 + offset + size);
    expect(ends).toHaveLength(packets.length);
    for (let cut = headerBytes; cut <= part.length; cut += IS_FULL ? 1 : 11) {
      const { file, damage } = await finalized(part.subarray(0, cut));
      expect(damage).toBeUndefined();
      expect(hexOf(await replayed(file))).toEqual(hexOf(packets.slice(0, ends.filter((end) => end <= cut).length)));
    }
  });

  test('whose header rewrite was torn, or never happened, loses nothing', async () => {
    const first = startRecorder().bytes();
    for (let tear = 24; tear < 3000; tear += 37) {
      const torn = concat(part.subarray(0, tear), first.subarray(tear, headerBytes), part.subarray(headerBytes));
      const { file } = await finalized(torn);
      expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
      expect((await inspect(file)).sources[0].sdes).toEqual({ CNAME: 'a' });
    }
  });

  test('that a power cut left with zeros at the end is not damaged, but one with a hole is', async () => {
    expect((await finalized(concat(part, Buffer.alloc(5000)))).damage).toBeUndefined();
    expect((await finalized(concat(part, Buffer.alloc(5000), 1))).damage).toMatchObject({ unreadBytes: 5001 });
  });
});

test('a finished file that was cut off is named as such, and finalizing repairs it', async () => {
  const cut = (await record(audio(100))).subarray(0, -2000);
  await expect(inspect(cut)).rejects.toThrow(/cut off at byte \d+; "asfrec finalize" repairs it/);
  expect(hexOf(await replayedRtp((await finalized(cut)).file))).toEqual(hexOf(audio(91)));
});

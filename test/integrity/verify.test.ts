import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { finishInPlace } from '../../recorder/disk/finish.js';
import { correctOneBit, crc32, portableCrc32 } from '../../src/integrity/crc32.js';
import { findLayout } from '../../src/integrity/find.js';
import { MemoryStore } from '../../src/io/store.js';
import { packetsOf } from '../../src/replay/packets.js';
import { ROOT, workspace } from '../support/cli.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';
import { asf, data, PACKETS as FOREIGN, u16, u32, u64 } from '../support/foreign-asf.js';
import { video } from '../support/media.js';
import { audio, concat, hexOf, inOrder, range } from '../support/packets.js';
import { collect, EPOCH_US, finalized, open, record, recordPart, replayed } from '../support/record.js';
import { flipped, objectsOf, overwritten, repaired, verified } from './support.js';

const PACKETS = inOrder(audio(300), video(50, { gop: 25 }));
const SENT = new Set(hexOf(PACKETS));
const fixture = (name) => readFileSync(`${ROOT}test/fixtures/recordings/${name}`);

test("both CRCs are gzip's, and any one bit can be corrected", () => {
  const bytes = Buffer.from(range(300).map((i) => i * i));
  const expected = gzipSync(bytes).subarray(-8).readUInt32LE();
  for (const crc of [crc32, portableCrc32]) expect(crc(bytes.subarray(9), crc(bytes.subarray(0, 9)))).toBe(expected);
  for (const at of [0, 7, 150, 299]) {
    const bad = flipped(bytes, at);
    expect([correctOneBit(bad, expected), bad]).toEqual([true, bytes]);
  }
  expect(correctOneBit(flipped(flipped(bytes, 1), 2), expected)).toBe(false);
});

test('the SHA-256 is of the documented bytes, in every format', async () => {
  const packets = audio(9);
  const hashed = packets.map(({ ms, bytes }) => concat(u32(ms), u32(0), u16(0), 0, u32(bytes.length), bytes));
  const sha256 = createHash('sha256')
    .update(concat(hashed, u64(EPOCH_US)))
    .digest('hex');
  for (const file of [recordPart(packets), await record(packets), await record(packets, { format: 'playable' })])
    expect(await verified(file)).toMatchObject({ ok: true, packets: 9, sha256 });
});

describe.each(['draft', 'playable'])('a %s file', (format) => {
  test('shows a flipped bit anywhere, and never replays a changed packet', async () => {
    const file = await record(PACKETS.slice(0, 60), { format });
    const places = objectsOf(file).flatMap(({ start, end, isIntegrity }) =>
      isIntegrity
        ? range((end - start) / 4).map((i) => start + 4 * i)
        : [start, start + 16, start + 23, start + 40, end - 1],
    );
    for (const at of places) {
      const { ok, damage } = await verified(flipped(file, at));
      expect([at, ok, damage.some(({ start, end }) => start <= at && at < end)]).toEqual([at, false, true]);
      expect(hexOf(await replayed(flipped(file, at))).filter((hex) => !SENT.has(hex))).toEqual([]);
    }
  });

  test('goes on after damage, names its times, and is not laundered by finalizing', async () => {
    const file = await record(PACKETS, { format });
    const bad = overwritten(file, 30_000, 100);
    const recording = await open(bad);
    const got = new Set(hexOf(await collect(packetsOf(recording))));
    const lost = PACKETS.filter(({ bytes }) => !got.has(bytes.toString('hex')));
    const { damage, sha256, repairable } = await verified(bad);
    expect([[...got].every((hex) => SENT.has(hex)), damage.length, sha256, repairable]).toEqual([true, 1, null, false]);
    expect(lost.length).toBeGreaterThan(0);
    expect(lost.every(({ ms }) => ms >= damage[0].startMs && ms <= damage[0].endMs)).toBe(true);
    expect(damage[0].endMs - damage[0].startMs).toBeLessThan(1200);
    expect(recording.warnings.join()).toMatch(/packets from .* are damaged/);

    const again = await finalized(bad, format);
    expect(again.damage.unreadBytes).toBeGreaterThan(0);
    expect(new Set(hexOf(await replayed(again.file)))).toEqual(got);
    expect((await verified(again.file)).warnings.join()).toMatch(/made from a damaged file/);
  });

  test('seeks with a damaged index', async () => {
    const file = await record(PACKETS, { format });
    const bad = overwritten(file, file.length - 20, 20);
    expect(hexOf(await replayed(bad, { startMs: 4000 }))).toEqual(hexOf(await replayed(file, { startMs: 4000 })));
  });

  test('that has lost its checksums does not pass for an old one', async () => {
    const file = await record(PACKETS, { format });
    const { start } = objectsOf(file).find(({ isIntegrity }) => isIntegrity);
    for (const bad of [file.subarray(0, start), file.subarray(0, 20_000), overwritten(file, start, Infinity)])
      expect(await verified(bad)).toMatchObject({ ok: false, checksums: 'lost' });
    const old = fixture(`v1-${format}.asf`);
    expect(await verified(old)).toMatchObject({ ok: true, checksums: 'none' });
    expect(await verified(old.subarray(0, -9))).toMatchObject({ ok: false, checksums: 'none' });
  });

  test('with parity is restored after a burst at any boundary, and replays whole meanwhile', async () => {
    const file = await record(PACKETS, { format, parity: 5 });
    const { object, parity, burstBytes } = await findLayout(new MemoryStore(file));
    expect(burstBytes).toBeGreaterThanOrEqual(Math.max(4096, (object.end - object.start) / 2));
    const edges = [0, ...objectsOf(file).map(({ end }) => end), parity.start, parity.end];
    const restores = async (bad) => void expect((await repaired(bad))?.equals(file)).toBe(true);
    for (const edge of edges) await restores(overwritten(file, edge - 2000, burstBytes));
    const bursts = [fc.constantFrom(...edges), fc.nat(burstBytes), fc.constantFrom(0, 0xff, 'garbage')];
    await fc.assert(
      fc.asyncProperty(...bursts, (edge, before, fill) => restores(overwritten(file, edge - before, burstBytes, fill))),
      { numRuns: 15, seed: 18 },
    );
    await restores(file.subarray(0, -burstBytes));
    await restores(concat(file, 'more'));
    expect(hexOf(await replayed(overwritten(file, 0, burstBytes)))).toEqual(hexOf(PACKETS));
    expect(await repaired(overwritten(file, 9000, 3 * burstBytes))).toBeUndefined();
  });
});

test('parity is kept through conversions, until it is turned off', async () => {
  const draft = await record(PACKETS, { parity: 5 });
  const { file } = await finalized(draft, 'playable');
  expect((await finalized(file, 'draft')).file.equals(draft)).toBe(true);
  expect((await verified((await finalized(file, 'draft', undefined, undefined, 0)).file)).parityBytes).toBe(0);
});

test('a draft file whose header is overwritten is read from its journal', async () => {
  const bad = overwritten(await record(PACKETS), 0, 500);
  for (const file of [bad, (await finalized(bad)).file]) expect(hexOf(await replayed(file))).toEqual(hexOf(PACKETS));
});

test.each([true, false])('a file that is finished in place has checksums (room to grow: %s)', async (hasRoom) => {
  const [path, part] = [workspace(), recordPart(PACKETS, { parity: 5 })];
  const disk = scriptedDisk();
  const open = async (...args) => {
    const handle = await disk.open(...args);
    const { write } = handle;
    handle.write = (bytes, at, length, position) =>
      hasRoom || position + length <= part.length
        ? write(bytes, at, length, position)
        : Promise.reject(failure('ENOSPC'));
    return handle;
  };
  await finishInPlace(path('a.part', part), path('a.asf'), { format: 'draft', disk: { ...disk, open } });
  const file = readFileSync(path('a.asf'));
  const report = await verified(file);
  expect([report.ok, report.checksums, report.parityBytes > 0]).toEqual([true, 'present', hasRoom]);
  for (const at of [30, 20_000, objectsOf(file)[0].end - 1, file.length - 1])
    expect((await verified(flipped(file, at))).ok).toBe(false);
});

test('the stored recording with parity is sound, and is restored', async () => {
  const file = fixture('v1-parity.asf');
  expect(await verified(file)).toMatchObject({ ok: true, sha256: (await verified(fixture('v1-playable.asf'))).sha256 });
  expect((await repaired(overwritten(file, 0, 4096))).equals(file)).toBe(true);
});

test("another writer's parity packet gives back a packet that is unreadable or missing", async () => {
  const packets = [1, 2, 3].map((n) => concat(0x82, (n << 4) | 1, 7, flipped(FOREIGN[0], 29, n).subarray(3)));
  const parity = concat(
    0x92,
    0x42,
    7,
    range(61).map((i) => packets.reduce((sum, packet) => sum ^ packet[3 + i], 0)),
  );
  const whole = [...packets, parity];
  expect((await verified(asf({ packets: whole }))).ok).toBe(true);
  for (const i of range(3)) {
    for (const bad of [whole.with(i, Buffer.alloc(64)), whole.toSpliced(i, 1)]) {
      expect((await verified(asf({ packets: bad }))).ok).toBe(false);
      expect((await finalized(asf({ packets: bad }), 'playable')).file.includes(data(whole))).toBe(true);
    }
  }
  expect((await verified(asf({ packets: whole.with(1, flipped(whole[1], 28)) }))).damage[0].cause).toMatch(/not match/);
});

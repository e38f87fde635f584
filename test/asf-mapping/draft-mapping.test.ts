/** The recording draft, section by section. */
import { describe, expect, test } from 'vitest';
import { DRAFT_HEADER } from '../../src/asf/draft/header.js';
import { encodeObject } from '../../src/asf/objects.js';
import { app, audio, bye, concat, hex, hexOf, inOrder, range, report, rtp, sdes, sdp, sr } from '../support/packets.js';
import {
  EPOCH_US,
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

const recordsOf = (file, type) =>
  headerOf(file)
    .descriptions[0].filter((each) => each.type === type)
    .map(({ stream, value }) => [stream, value]);
const mediaOf = (file) => headerOf(file).streams.filter(({ type }) => type === '96800c65-4c94-11d1-837b-0080c7a37f95');
const extensionOf = ({ bytes, extensionStart }) =>
  bytes.subarray(extensionStart, extensionStart + 1 + bytes[extensionStart]);
const dataOf = ({ bytes, dataStart, dataEnd }) => bytes.subarray(dataStart, dataEnd);

describe('3.1, the header', () => {
  test('is prepared from the SDP before any packet', () => {
    const text = sdp('i=About it', 'a=sdplang:en', 'm=audio 5004 RTP/AVP 0', 'a=lang:de');
    const part = startRecorder({ sdp: text }).bytes();
    expect([recordsOf(part, 2), recordsOf(part, 4)]).toEqual([[[0, 'Test']], [[0, 'About it']]]);
    expect(recordsOf(part, 100)).toContainEqual([0, text]);
    expect(headerOf(part)).toMatchObject({ languages: [['en', 'de']], file: [{ flags: 1 }] });
  });

  test('takes late joiners and new payload types out of the Placeholder while recording', () => {
    const { recorder, feed, bytes } = startRecorder();
    const before = bytes();
    feed([...audio(2), ...audio(2, { startMs: 40, pt: 8, seq: 2 }), ...audio(2, { startMs: 80, ssrc: 9 })]);
    recorder.advance(2e6);
    const after = bytes();
    expect(after.readUInt32LE(16)).toBe(before.readUInt32LE(16));
    expect(headerOf(after).placeholders[0].length).toBeLessThan(headerOf(before).placeholders[0].length);
    expect(recordsOf(after, 70)).toEqual([
      [1, '1'],
      [2, '1'],
      [3, '9'],
    ]);
    expect(headerOf(after).groups[0].map(({ streams }) => streams)).toEqual([[1, 2], [3]]);
  });

  test('has the RTP Media Type of Appendix B', async () => {
    const [video] = mediaOf(await record(audio(1, { pt: 96, session: 1 })));
    expect(video.typeSpecific).toEqual(
      concat(96, hex('0400'), 'AVP\0', hex('1200'), 'application/x-sdp\0', hex('1700'), 'a=rtpmap:96 H264/90000\0'),
    );
  });

  test('keeps one SSRC on two sessions apart', async () => {
    const { streams } = await inspect(await record(inOrder(audio(3), audio(2, { session: 1 }))));
    expect(streams.map(({ session, packets }) => [session, packets])).toEqual([
      [0, 3],
      [1, 2],
    ]);
  });
});

describe('3.2.1, capture mode', () => {
  test('has arrival as Send Time, and timestamps as presentation time from the offset of a late joiner', async () => {
    const late = [0, 27.9, 40].map((ms, i) => ({
      ms: 1500 + ms,
      bytes: rtp({ ssrc: 2, seq: 65_535 + i, ts: 2 ** 32 - 160 + 160 * i }),
    }));
    const file = await record([...audio(1, { startMs: 500 }), ...late]);
    expect((await unitsOf(file, 2)).map((unit) => [unit.sendTimeMs, unit.presentationTime, unit.objectNumber])).toEqual(
      [
        [1000, 8000, 0],
        [1027, 8160, 1],
        [1040, 8320, 2],
      ],
    );
    expect(mediaOf(file)[1].timing).toMatchObject({ kind: 3, numerator: 1, denominator: 8000 });
    expect([recordsOf(file, 71)[1], recordsOf(file, 72)[1]]).toEqual([
      [2, '4294967136'],
      [2, '65535'],
    ]);
    expect((await inspect(file)).startTime).toBe(new Date(EPOCH_US / 1000 + 500).toISOString());
  });

  test('counts loss, duplicates, reordering and jitter', async () => {
    const file = await record([0, 1, 3, 2, 2, 6].map((seq, i) => ({ ms: 20 * i, bytes: rtp({ seq, ts: 160 * seq }) })));
    const jitter = [0, 20, 40, 20, 60].reduce((value, difference) => value + (difference - value) / 16, 0);
    expect((await inspect(file)).sources[0]).toMatchObject({
      packets: 6,
      lost: 2,
      duplicates: 1,
      reordered: 1,
      jitterMs: { last: expect.closeTo(jitter, 2) },
    });
  });
});

describe.each(['capture', 'structure'])('3.2, Sender Reports in %s mode', (mode) => {
  const reports = (count, rateHz, startMs = 0) =>
    range(count).map((i) => report(startMs + 1000 * i, [sr(1, i, Math.round(rateHz * i))]));

  test('give an unknown clock its rate', async () => {
    const unknown = audio(200, { pt: 110, step: 960, startMs: 1000 });
    expect(mediaOf(await record(unknown, { mode }))[0].timing.denominator).toBe(1000);
    const file = await record(inOrder(audio(1, { ssrc: 5 }), unknown, reports(4, 48_010, 1000)), { mode });
    expect(mediaOf(file)[1].timing).toMatchObject({ numerator: 1, denominator: 48_000 });
    const [first] = await unitsOf(file, 2);
    expect([first.sendTimeMs, first.presentationTime]).toEqual([1000, mode === 'capture' ? 48_000 : 0]);
  });

  test('show skew, which corrects the rate', async () => {
    const file = await record(inOrder(audio(1500, { step: 160.16 }), reports(30, 8008)), { mode });
    expect(mediaOf(file)[0].timing).toMatchObject({ numerator: 1, denominator: 8008 });
    expect((await inspect(file)).streams[0]).toMatchObject({ clockRateHz: 8000, skewPpm: 1000 });
    expect(Math.abs((await unitsOf(file, 1)).at(-1).sendTimeMs - 29_980)).toBeLessThanOrEqual(6);
  });
});

describe('3.3.1, mixers', () => {
  const mixed = audio(2, { csrcs: [7, 8] });

  test("have their packets copied to each contributor's stream, and replayed once", async () => {
    const file = await record([report(0, [sr(1, 0, 0), sdes(8, { NAME: 'Eight' })]), ...mixed]);
    expect(recordsOf(file, 70)).toEqual([
      [1, '1'],
      [2, '7'],
      [3, '8'],
    ]);
    expect(recordsOf(file, 62)).toEqual([[3, 'Eight']]);
    expect((await unitsOf(file, 3)).map(dataOf)).toEqual([Buffer.alloc(160, 0), Buffer.alloc(160, 1)]);
    expect(hexOf(await replayedRtp(file))).toEqual(hexOf(mixed));
  });

  test('get no copies when that is turned off', async () => {
    expect(mediaOf(await record(mixed, { mixerCopies: false }))).toHaveLength(1);
  });
});

describe('3.3.2, RTP packets', () => {
  test('have their marker, CSRCs and header extension in the RTP Extension Object, and a bare payload as data', async () => {
    const fields = {
      marker: true,
      csrcs: [0xaabbccdd],
      extension: { profile: 0x1234, data: hex('01020304') },
      padding: hex('0000'),
      payload: hex('99'),
    };
    const units = await unitsOf(
      await record([
        { ms: 0, bytes: rtp(fields) },
        { ms: 0, bytes: rtp({ payload: hex('77') }) },
      ]),
      1,
    );
    expect(units.map(extensionOf)).toEqual([hex('0d 23 aabbccdd 1234 0001 01020304'), hex('01 00')]);
    expect(units.map(dataOf)).toEqual([hex('99'), hex('77')]);
  });

  test('of another version are recorded with record 73, when asked', async () => {
    const packets = audio(2, { version: 3 });
    expect((await inspect(await record([...packets, ...audio(1, { ssrc: 2 })]))).skipped).toEqual({ other: 2 });
    const file = await record(packets, { anyVersion: true });
    expect(recordsOf(file, 73)).toEqual([[1, '3']]);
    expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
  });
});

describe('3.3.3, RTCP', () => {
  const items = {
    CNAME: 'a@b',
    NAME: 'Zoë',
    EMAIL: 'e',
    PHONE: 'p',
    LOC: 'l',
    TOOL: 't',
    NOTE: 'one',
    PRIV: hex('01ff00'),
  };
  const packets = inOrder(
    audio(10),
    audio(10, { ssrc: 2, session: 1 }),
    report(10, [sr(1, 0, 80), sdes(1, items)]),
    report(10, [sr(2, 0, 80), sdes(2, { CNAME: 'a@b' })], 1),
    report(50, [sr(1, 0.04, 400), sdes(1, items)]),
    report(90, [sr(1, 0.08, 720), sdes(1, { NOTE: 'two' }), app(1, 'URL ', hex('00ff00ff'))]),
  );

  test('puts first SDES values in records 61 to 68, and later ones in an SDES stream', async () => {
    const file = await record(packets);
    expect(range(8).map((i) => recordsOf(file, 61 + i)[0][1])).toEqual([
      'a@b',
      'Zoë',
      'e',
      'p',
      'l',
      't',
      'one',
      'base64:Af8A',
    ]);
    expect(headerOf(file).streams[2]).toMatchObject({
      number: 3,
      type: '96800c62-4c94-11d1-837b-0080c7a37f95',
      typeSpecific: hex(''),
    });
    expect((await unitsOf(file, 3)).map((unit) => [unit.sendTimeMs, dataOf(unit)])).toEqual([
      [90, concat(hex('0400 0300'), 'NOTE', 'two')],
    ]);
    expect(headerOf(file).dependencies).toEqual([
      [
        { stream: 2, dependsOn: [1] },
        { stream: 3, dependsOn: [1] },
      ],
    ]);
    expect((await inspect(file)).sources[0].sdesChanges).toEqual([{ timeMs: 90, name: 'NOTE', value: 'two' }]);
  });

  test('puts APP in the Script Command Object under a harmless type', async () => {
    const command = `0 ${app(1, 'URL ', hex('00ff00ff')).toString('base64')}`;
    expect(headerOf(await record(packets)).scriptCommands).toEqual([
      { types: ['RTCP-APP'], commands: [{ timeMs: 90, type: 0, command }] },
    ]);
  });

  test('is generated on replay when only what the draft keeps was kept', async () => {
    const file = await record(packets, { rtcp: 'draft' });
    expect(await unitsOf(file, 0xfffd)).toEqual([]);
    const rtcp = (await replayed(file))
      .filter(({ channel, session }) => channel === 'rtcp' && session === 0)
      .map(({ bytes }) => bytes);
    expect(rtcp[0].subarray(0, 8)).toEqual(hex('80c80006 00000001'));
    expect(rtcp[0].readUInt32BE(8)).toBe(EPOCH_US / 1e6 + 2_208_988_800);
    expect(rtcp[0].subarray(28)).toEqual(sdes(1, items));
    expect(rtcp[1].subarray(28)).toEqual(sdes(1, { ...items, NOTE: 'two' }));
    expect(rtcp[2].subarray(8)).toEqual(app(1, 'URL ', hex('00ff00ff')));
    expect(rtcp.at(-1).subarray(-8)).toEqual(bye(1));
    expect([rtcp.at(-1).readUInt32BE(16), rtcp.at(-1).readUInt32BE(20)]).toEqual([1440, 10]);
  });
});

describe('3.4 and 3.5, finalizing', () => {
  const packets = inOrder(audio(150), audio(50, { ssrc: 2, startMs: 1500 }));

  test('clears the Live flag, drops the Placeholder and makes every total valid', async () => {
    const file = await record(packets);
    const [header, units] = [headerOf(file), await unitsOf(file)];
    const bytes = units.reduce((total, { size }) => total + size, 0);
    expect(header.placeholders).toBeUndefined();
    expect(header.file[0]).toMatchObject({
      ...{ flags: 0, sendDurationMs: 2980, playDurationMs: 3000, totalUnits: units.length, streamCount: 3 },
      ...{
        averageUnitBytes: Math.round(bytes / units.length),
        maximumUnitBytes: Math.max(...units.map(({ size }) => size)),
      },
    });
    expect(header.streams[1]).toMatchObject({
      ...{ startTimeMs: 1500, endTimeMs: 2500, averageUnitBytes: 189, maximumUnitBytes: 189 },
      ...{ maximumBitrate: 50 * 189 * 8, averageBitrate: Math.round((50 * 189 * 8) / 1.98) },
    });
    expect(file.readUInt32LE(file.readUInt32LE(16) + 16)).toBe(24 + bytes);
  });

  test('builds an index whose entries are the last unit of their stream at or before their time', async () => {
    const file = await record(packets);
    expect(headerOf(file).indexParameters[0]).toEqual({
      intervalMs: 1000,
      specifiers: [1, 2, 0xffff].map((stream) => ({ stream, type: 1 })),
    });
    const second = await unitsOf(file, 2);
    const entries = range(4).map((i) => file.readUInt32LE(file.length - 48 + 12 * i + 4));
    expect(entries).toEqual([2 ** 32 - 1, 2 ** 32 - 1, second[25].offset, second[49].offset]);
  });
});

describe('3.6, a reader that knows only the two drafts', () => {
  /** The file with our extension's GUID and our records made unrecognisable. */
  function withoutAdditions(file) {
    const header = headerOf(file);
    for (const { contained } of header.streams)
      for (const extension of contained.extension ?? []) extension.system = extension.system.replace(/^e304/, '0000');
    header.descriptions = [header.descriptions[0].filter(({ type }) => type < 100)];
    return concat(encodeObject(DRAFT_HEADER, header), file.subarray(file.readUInt32LE(16)));
  }

  test.each(['capture', 'structure'])('gets the same packets from %s mode', async (mode) => {
    const packets = inOrder(
      audio(600, { seq: 65_000, ts: 2 ** 32 - 8000, marker: true }),
      audio(5, { ssrc: 2, startMs: 3010, ts: 77, csrcs: [2] }),
    );
    const file = withoutAdditions(await record(packets, { mode }));
    expect(hexOf(await replayedRtp(file))).toEqual(hexOf(packets));
    expect(hexOf(await replayedRtp((await finalized(file)).file, { startMs: 10_000 }))).toEqual(
      hexOf(packets.slice(-100)),
    );
  });
});

test('a newer format version is refused by name', async () => {
  const file = recordPart(audio(1));
  file.write('2', file.indexOf(Buffer.from('asfrec/version', 'utf16le')) + 28, 'utf16le');
  await expect(inspect(file)).rejects.toThrow(/format version 2, which needs a newer asfrec/);
});

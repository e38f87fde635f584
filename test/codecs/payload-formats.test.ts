/** The parts of each payload format that ffmpeg and GStreamer do not send. Bytes are laid out from the RFCs. */
import { expect, test } from 'vitest';
import { codecOf } from '../../src/codecs/table.js';
import { join, Span } from '../../src/io/span.js';
import { concat, hex, range } from '../support/packets.js';

const open = (encoding, parameters = '', media = 'audio') => {
  const format = { payloadType: 96, media, encoding, clockRateHz: 48_000, channels: 2, parameters };
  return codecOf(format).open(format);
};
const spans = (payloads) => payloads.map((payload) => new Span(typeof payload === 'string' ? hex(payload) : payload));
const text = ({ parts }) => join(parts).toString('hex');
const bits = (string) =>
  Buffer.from(
    string
      .replace(/\s/g, '')
      .match(/.{1,8}/g)
      .map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)),
  );

test.each([
  ['VP8, with every optional field', 'VP8', ['90 f0 8001 02 40 11aa', '80 80 01 bb'], '11aabb'],
  ['VP9 in flexible mode, with two references', 'VP9', ['fc 8001 00 03 04 86aa'], '86aa'],
  ['VP9, with a scalability structure', 'VP9', ['0e 18 00400030 01 04 01 86aa'], '86aa'],
  ['VP9, with two spatial layers', 'VP9', ['2c 00 00 86aa', '2c 02 00 86bbcc'], '86aa86bbccd90200000003000000d9'],
  [
    'H.263 (RFC 2190), split inside a byte',
    'H263',
    ['03000000 000080020a ff', 'a8000000 00000000 02 77'],
    '000080020afa77',
  ],
  [
    'H.263 (RFC 4629), with a VRC byte and a repeated header',
    'H263-2000',
    ['0400 80020a', '0210 00 eeee 77'],
    '000080020a77',
  ],
  ['MPEG-2, with its extension header', 'MPV', ['04000000 00000000 00000100 0010 aa'], '000001000010aa'],
  ['H.265, with an aggregation packet', 'H265', ['6001 0003 0201aa 0003 020155'], '000000010201aa00000001020155'],
  ['AV1, with an extension byte and a size', 'AV1', ['10 36 08 02 30aa'], '120036080230aa'],
])('%s', (_, encoding, payloads, expected) => {
  expect(open(encoding).assemble(spans(payloads)).map(text)).toEqual([expected]);
});

test('JPEG with Q = 50 gets the standard tables, in zigzag order, and its restart interval', () => {
  const [picture] = open('JPEG').assemble(spans(['00000000 41 32 04 02 0009ffff aabb']));
  expect(picture.format).toMatchObject({ width: 32, height: 16 });
  expect(text(picture)).toMatch(
    /^ffd8ffdb004300100b0c0e0c0a100e.*ffdb004301111212181518.*ffdd00040009ffc00011080010002003012200.*aabbffd9$/,
  );
});

test('JPEG tables that are sent once serve later frames', () => {
  const jpeg = open('JPEG');
  const [first] = jpeg.assemble(
    spans([concat([hex('00000000 01 80 04 02 0000 0080'), Buffer.alloc(128, 7), hex('aa')])]),
  );
  expect(jpeg.assemble(spans(['00000000 01 80 04 02 0000 0000 aa'])).map(text)).toEqual([text(first)]);
});

test.each([
  ['AAC-lbr', 'MPEG4-GENERIC', 'mode=AAC-lbr;config=1190', ['0010 08 04 aabb cc'], ['aabb', 'cc']],
  [
    'AAC with ADTS headers left on',
    'MPEG4-GENERIC',
    'config=1190;SizeLength=13',
    ['0010 0050 fff14c80015ffc aabbcc'],
    ['aabbcc'],
  ],
  [
    'AAC with an auxiliary section',
    'MPEG4-GENERIC',
    'config=1190;auxiliarydatasizelength=8',
    ['0010 0008 04f0 aa'],
    ['aa'],
  ],
  [
    'LATM with its configuration in band',
    'MP4A-LATM',
    'cpresent=1',
    [bits('0 0 1 000000 0000 000 00010 0011 0010 000 000 11111111 0 0 00000001 10101010'), bits('1 00000001 10111011')],
    ['aa', 'bb'],
  ],
])('%s', (_, encoding, parameters, payloads, expected) => {
  const depacketizer = open(encoding, parameters);
  const sounds = spans(payloads).flatMap((payload, i) =>
    depacketizer.push({ payload, timestamp: i, marker: true, afterLoss: false }),
  );
  expect(sounds.map(text)).toEqual(expected);
  expect(sounds[0].format).toMatchObject({ sampleRateHz: 48_000, channels: 2, codecData: hex('1190') });
});

test("an Opus packet's length comes from its first bytes", () => {
  const samplesOf = (payload) => open('OPUS').push({ payload: new Span(Buffer.from(payload)) })[0].samples;
  const milliseconds = [
    ...[10, 20, 40, 60],
    ...[10, 20, 40, 60],
    ...[10, 20, 40, 60],
    ...[10, 20, 10, 20],
    ...range(16).map((i) => 2.5 * 2 ** (i % 4)),
  ];
  expect(range(32).map((config) => samplesOf([config << 3]) / 48)).toEqual(milliseconds);
  expect([samplesOf([0xf9]), samplesOf([0xfb, 0x83])]).toEqual([1920, 2880]);
});

test.each([
  ['H264', 'packetization-mode=2', /interleaved/],
  ['H265', 'sprop-max-don-diff=2', /interleaved/],
  ['MPEG4-GENERIC', 'mode=AAC-hbr;config=00', /no "config"/],
  ['MP4A-LATM', 'cpresent=0', /no "config"/],
])('%s with %s is refused with a reason', (encoding, parameters, reason) => {
  expect(open(encoding, parameters)).toMatch(reason);
});

test.each([0, 1, 2])('H.265 starts only at a keyframe for which it has had parameter set %i too', (lost) => {
  // Made by x265.
  const sets = [
    '40010c01ffff01600000030090000003000003001e959809',
    '42010101600000030090000003000003001ea020810596566924caf0168080000003008000000c84',
    '4401c172b42240',
  ];
  const [depacketizer, slice] = [open('H265', '', 'video'), '2801af1d80f7015bfff24efeccf0'];
  const formatWith = (own) => depacketizer.assemble(spans([...own, slice]))[0].format;
  expect(formatWith(sets.toSpliced(lost, 1))).toBeUndefined();
  expect(formatWith([sets[lost]])).toMatchObject({ width: 64, height: 64 });
});

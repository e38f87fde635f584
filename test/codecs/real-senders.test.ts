/** Speech frames, bit packing and senders' habits. Bytes are laid out from the RFCs. */
import { expect, test } from 'vitest';
import { TRAIT } from '../../src/codecs/codec.js';
import { codecOf } from '../../src/codecs/table.js';
import { join, MALFORMED, Span } from '../../src/io/span.js';
import { readFormats } from '../../src/sdp/media-formats.js';
import { hex } from '../support/packets.js';

const formatOf = (rtpmap, parameters = '', ...lines) =>
  readFormats('audio', [96], [`a=rtpmap:96 ${rtpmap}`, `a=fmtp:96 ${parameters}`, ...lines], () => {})[0];
const open = (...description) => codecOf(formatOf(...description)).open(formatOf(...description));
const span = (text) => new Span(hex(text));
const text = ({ parts }) => join(parts).toString('hex');
const push = (depacketizer, ...payloads) =>
  payloads.flatMap((payload) => depacketizer.push({ payload: span(payload), timestamp: 0, afterLoss: false }));
const AAC = 'MPEG4-GENERIC/48000/2';

test.each([
  ['G729/8000', '', `${'55'.repeat(20)} 1234`, 240],
  ['G729B/8000', '', '1234', 80],
  ['G723/8000', '', `${'00'.repeat(24)} ${'01'.repeat(20)} 02000000`, 720],
  ['AMR/8000', 'octet-align=1', `f0 84 c4 7c ${'54'.repeat(17)}`, 480],
  ['AMR-WB/16000', '', 'f7c0', 320],
  ['SPEEX/8000', '', '0001', 480],
])('%s %s: comfort noise and empty frames keep their length', (rtpmap, parameters, payload, samples) => {
  expect(push(open(rtpmap, parameters), payload).reduce((all, sound) => all + sound.samples, 0)).toBe(samples);
});

test.each([
  ['G729/8000', '', '55'.repeat(11)],
  ['G723/8000', '', '00'.repeat(23)],
  ['AMR/8000', '', `f0 3c ${'54'.repeat(31)}`],
  ['AMR/8000', 'octet-align=1', `f0 ${'fc'.repeat(128)} 7c`],
  ['DVI4/8000', '', '0000 59 00 11'],
])('%s %s: a payload that does not add up is malformed', (rtpmap, parameters, payload) => {
  expect(() => push(open(rtpmap, parameters), payload)).toThrow(MALFORMED);
});

test.each([
  ['AMR/8000', 'crc=1', /crc=1/],
  ['AMR/8000', 'robust-sorting=1', /robust-sorting/],
  ['AMR-WB/16000', 'interleaving=4', /interleaved/],
  ['AMR/8000/2', '', /mono/],
  ['SPEEX/44100', '', /only at/],
  ['multiopus/48000/3', 'channel_mapping=0,1,3;num_streams=2;coupled_streams=1', /channel_mapping/],
])('%s %s is refused with a reason', (rtpmap, parameters, reason) => {
  expect(open(rtpmap, parameters)).toMatch(reason);
});

test.each([
  ['no index', AAC, 'config=1190;sizelength=13', ['001a 0010 0040 aabb cc'], ['aabb', 'cc']],
  ['no AU-headers', AAC, 'config=1190', ['21aabb'], ['21aabb']],
  ['a constant size', AAC, 'config=1190;constantsize=2', ['21aa 21bb'], ['21aa', '21bb']],
  ['bare ADTS', AAC, '', ['fff14c80011ffc aa fff14c80011ffc bb'], ['aa', 'bb']],
  ['bare ADTS in fragments', AAC, 'config=1408', ['fff14c80015ffc aa', 'bbcc'], ['aabbcc']],
  ['a change of rate', AAC, '', ['fff14c80011ffc aa', 'fff15080011ffc bb'], ['aa', 'fff15080011ffcbb']],
  ['LATM before its in-band config', 'MP4A-LATM/48000', 'cpresent=1;config=400023203fc0', ['80d500'], ['aa']],
])('AAC with %s', (_, rtpmap, parameters, payloads, expected) => {
  const sounds = push(open(rtpmap, parameters), ...payloads);
  expect(sounds.map(text)).toEqual(expected);
  expect(sounds[0].format.codecData).toEqual(hex('1190'));
});

test.each([
  ['H264', '06 0502aabb 060184 80', true],
  ['H264', '06 0503 00000301 060184 80', true],
  ['H264', `06 05ff01 ${'06'.repeat(256)} 060184 80`, true],
  ['H264', '06 05020606 ff0601aa 80', false],
  ['H265', '4e01 0101aa 060184 80', true],
  ['H265', '4e01 010106 80', false],
])('%s finds a recovery point among the messages of an SEI (%#)', (encoding, payload, isKey) => {
  expect(Boolean(codecOf({ encoding }).traitsOf(span(payload)) & TRAIT.key)).toBe(isKey);
});

test.each([
  ['in a shared byte', ['0d000000 0001001e ff', 'a1000000 02 77'], '0001001efa77'],
  ['in bytes of their own', ['11000000 0001001e af', '01000000 bc de'], '0001001eabcde0'],
  ['after the last picture', ['81000000 f0001001ea'], '0001001ea0'],
])('H.261 payloads that meet %s are joined', (_, payloads, expected) => {
  expect(open('H261/90000').assemble(payloads.map(span)).map(text)).toEqual([expected]);
});

test.each([
  ['a=x-dimensions:2560,1440', '0000', 2560, 1440],
  ['a=framesize:96 2560-1440', '40b4', 2560, 1440],
  ['a=framesize:96 2560-1440', 'ff87', 2040, 1080],
])('JPEG with %s and %s in its header', (line, header, width, height) => {
  const [picture] = open('JPEG/90000', '', line).assemble([span(`00000000 01 32 ${header} aabb`)]);
  expect(picture.format).toMatchObject({ width, height });
});

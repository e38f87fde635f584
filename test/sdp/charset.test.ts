import { expect, test } from 'vitest';
import { Span } from '../../src/io/span.js';
import { describeCamera } from '../../src/rtsp/camera.js';
import { parseSdp } from '../../src/sdp/description.js';
import { parseSap } from '../../src/sdp/sap.js';
import { inspectJson, workspace } from '../support/cli.js';
import { audio, concat, hex } from '../support/packets.js';
import { record } from '../support/record.js';

const described = (title, line = '') =>
  concat('v=0\r\ns=', hex(title), `\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n${line}\r\nm=audio 5004 RTP/AVP 0\r\n`);

test.each([
  ['windows-1251', 'c7e0eb', 'Зал'],
  ['"CP1251"', 'c7e0eb', 'Зал'],
  ['ISO_8859-5', 'b7d0db', 'Зал'],
  ['GBK', 'c2bccff1', '录像'],
  ['cp936', 'cda8', '通'],
  ['CP932', '955c8ea6', '表示'],
  ['ISO-2022-JP', '1b2442493d1b2842', '表'],
  ['windows-1252', '618562', 'a…b'],
  ['CP1251', 'd097d0b0d0bb', 'Зал'],
  ['GBK', 'e5bd95e5838f', '录像'],
])('with a=charset:%s, %s is %s in a file, from a camera, by SAP and read back', async (label, bytes, title) => {
  const sdp = described(bytes, `a=charset:${label}`);
  const description = parseSdp(sdp);
  expect(description).toMatchObject({ title, warnings: [] });
  expect(describeCamera(sdp, 'rtsp://127.0.0.1/').description.title).toBe(title);
  expect(parseSdp(parseSap(new Span(concat(hex('20000001 7f000001'), sdp))).sdp).title).toBe(title);
  expect(description.text).toContain('a=charset:UTF-8\r\n');
  expect(parseSdp(Buffer.from(description.text)).title).toBe(title);
});

test('a recording keeps the text', async () => {
  const file = workspace()('a.asf', await record(audio(5), { sdp: described('955c8ea6', 'a=charset:CP932') }));
  expect((await inspectJson(file)).title).toBe('表示');
});

test.each([
  ['c7e0eb', '', /line 2 is not UTF-8 and no a=charset/],
  ['c7e0eb', 'i=a=charset:CP1251', /no a=charset/],
  ['c7e0eb', 'a=charset:klingon', /klingon, which is not known/],
  ['c7e0eb', 'a=charset:UTF-8', /not UTF-8 and a=charset names UTF-8/],
  ['8120', 'a=charset:CP932', /not valid CP932/],
])('%s with "%s" brings a warning', (bytes, line, warning) => {
  expect(parseSdp(described(bytes, line)).warnings).toEqual([expect.stringMatching(warning)]);
});

import { describe, expect, test } from 'vitest';
import { bindingsOf } from '../../recorder/net/binding.js';
import { formatEndpoint } from '../../src/address.js';
import { parseSdp, requireSessions } from '../../src/sdp/description.js';
import { formatName } from '../../src/sdp/payload-format.js';
import { sdp } from '../support/packets.js';

const endpoints = (...lines) =>
  parseSdp(sdp(...lines)).sessions.map(({ rtp, rtcp }) => `${formatEndpoint(rtp)} ${formatEndpoint(rtcp)}`);

test.each([
  ['RTCP on the next port', ['m=audio 5004 RTP/AVP 0'], ['127.0.0.1:5004 127.0.0.1:5005']],
  ['a=rtcp', ['m=audio 5004 RTP/AVP 0', 'a=rtcp:6000 IN IP4 127.0.0.2'], ['127.0.0.1:5004 127.0.0.2:6000']],
  ['a=rtcp-mux', ['m=audio 5004 RTP/AVP 0', 'a=rtcp-mux'], ['127.0.0.1:5004 127.0.0.1:5004']],
  ['IPv6', ['m=audio 5004 RTP/AVP 0', 'c=IN IP6 FF15:0:0::101'], ['[ff15::101]:5004 [ff15::101]:5005']],
  [
    'adjacent ports',
    ['m=audio 5004 RTP/AVP 0', 'm=audio 5005 RTP/AVP 0'],
    ['127.0.0.1:5004 127.0.0.1:5004', '127.0.0.1:5005 127.0.0.1:5006'],
  ],
  [
    'a port count',
    ['m=video 49170/2 RTP/AVP 31'],
    ['127.0.0.1:49170 127.0.0.1:49171', '127.0.0.1:49172 127.0.0.1:49173'],
  ],
  [
    'an address count',
    ['m=video 80 RTP/AVP 31', 'c=IN IP4 224.2.1.255/127/2'],
    ['224.2.1.255:80 224.2.1.255:81', '224.2.2.0:80 224.2.2.0:81'],
  ],
  [
    'both counts',
    ['m=video 80/2 RTP/AVP 31', 'c=IN IP6 ff15::1/2'],
    ['[ff15::1]:80 [ff15::1]:81', '[ff15::2]:82 [ff15::2]:83'],
  ],
])('%s', (_, lines, expected) => expect(endpoints(...lines)).toEqual(expected));

test('a bundle is one session with all its formats', () => {
  const audio = ['m=audio 5004 UDP/TLS/RTP/SAVPF 111', 'a=mid:0', 'a=rtcp-mux', 'a=rtpmap:111 opus/48000/2'];
  const video = ['m=video 0 UDP/TLS/RTP/SAVPF 96', 'a=mid:1', 'a=bundle-only', 'a=rtpmap:96 VP8/90000'];
  const [session, ...others] = parseSdp(sdp('a=group:BUNDLE 0 1', ...audio, ...video)).sessions;
  expect([session.profile, others]).toEqual(['SAVPF', []]);
  expect(session.formats.map((format) => `${format.media} ${formatName(format)}`)).toEqual([
    'audio OPUS/48000/2',
    'video VP8/90000',
  ]);
});

test('a source filter applies to the group that it names', () => {
  const filters = [
    'a=source-filter: incl IN IP4 232.1.1.1 192.0.2.1 192.0.2.2',
    'a=source-filter: excl IN IP4 232.1.1.2 192.0.2.3',
  ];
  const { sessions } = parseSdp(sdp(...filters, 'm=audio 5004 RTP/AVP 0', 'c=IN IP4 232.1.1.1/1/3'));
  expect(sessions.map(({ filter }) => filter)).toEqual([
    { mode: 'incl', sources: ['192.0.2.1', '192.0.2.2'] },
    { mode: 'excl', sources: ['192.0.2.3'] },
    undefined,
  ]);
});

test('a unicast address that is not ours means listening on its port', () => {
  const { sessions } = parseSdp(
    sdp(
      'm=audio 5004 RTP/AVP 0',
      'c=IN IP4 203.0.113.9',
      'm=audio 5006 RTP/AVP 0',
      'c=IN IP6 2001:db8::1',
      'a=rtcp-mux',
    ),
  );
  expect(bindingsOf(sessions).map(formatEndpoint)).toEqual(['0.0.0.0:5004', '[::]:5006', '0.0.0.0:5005']);
});

test('a title of digits stays text', () => {
  expect(parseSdp(sdp('m=audio 5004 RTP/AVP 0').replace('s=Test', 's=12')).title).toBe('12');
});

describe('nothing to record is explained:', () => {
  test.each([
    ['hello', /not an SDP file/],
    [sdp(), /no m= line/],
    [sdp('m=application 9 UDP/BFCP *'), /is not RTP/],
    [sdp('m=audio 0 RTP/AVP 0'), /turned off by port 0/],
    [sdp('m=video 0 RTP/AVP 26', 'a=control:track1'), /record the rtsp:\/\/ URL/],
    [sdp('m=audio 70000 RTP/AVP 0'), /no valid port/],
    [sdp('m=audio 5004 RTP/AVP 0', 'c=IN IP4 239.1.1.300'), /not valid/],
    [sdp('m=audio 5004/9999999 RTP/AVP 0'), /more than 64/],
    [sdp('m=audio 5004 RTP/AVP 0', `a=x:${'y'.repeat(70_000)}`), /larger than the limit/],
  ])('%#', (text, message) => expect(() => requireSessions(parseSdp(text))).toThrow(message));
});

import { deflateSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { inspectFile } from '../../src/inspect/file.js';
import { MemoryStore } from '../../src/io/store.js';
import { imported, ip, onWire, pcap, tcp, udp } from '../support/captures.js';
import { audio, be16, be32, concat, hex, inOrder, random, range, report, rtp, sdp, sr } from '../support/packets.js';
import { inspect } from '../support/record.js';
import { KEY, protect } from '../support/srtp.js';

const reportOf = async (frames, options) => inspect((await imported(pcap(inOrder(frames)), options)).file);
const codecsOf = async (frames, options) => (await reportOf(frames, options)).streams.map(({ codec }) => codec);
const offer = (host, ...lines) => sdp(...lines).replace('c=IN IP4 127.0.0.1', `c=IN IP4 10.0.0.${host}`);
const sip = (body, call = 'a') =>
  `INVITE sip:b@example.com SIP/2.0\r\nCall-ID: ${call}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const overUdp = (ms, bytes, toPort = 5060) => ({ ms, packet: ip(udp(Buffer.from(bytes), { fromPort: 5060, toPort })) });

test('two packets make a flow, and neither DNS, ICMP quotes nor noise does', async () => {
  const next = random(3);
  const question = (id, flags) =>
    concat(be16(id), be16(flags), hex('0001 0000 0000 0000 01 61 03 636f6d 00 0001 0001'));
  const frames = [
    ...onWire(audio(2)),
    ...[53, 8053].flatMap((fromPort) =>
      range(4).map((i) => ({
        ms: i,
        packet: ip(udp(question(0x8000 + i, 0x8180 + i), { fromPort, toPort: fromPort + 30_000 })),
      })),
    ),
    ...onWire(audio(5, { ssrc: 7 }), { toPort: 7000 }).map(({ ms, packet }) => ({
      ms,
      packet: ip(concat(hex('0303 0000 00000000'), packet), { protocol: 1 }),
    })),
    ...range(2000).map((ms) => ({
      ms,
      packet: ip(udp(Buffer.from(range(40).map(() => 256 * next())), { toPort: 9000 + (ms % 4) })),
    })),
  ];
  expect(await inspectFile(new MemoryStore(pcap(frames)))).toMatchObject({
    kind: 'capture',
    frames: 2015,
    sources: [{ to: '10.0.0.2:5004', packets: 2, lost: 0 }],
  });
});

test('one packet is enough if an SDP or a report speaks for it', async () => {
  expect((await imported(pcap(onWire(audio(1))))).files).toEqual([]);
  expect(await codecsOf([...onWire(audio(1)), overUdp(0, sip(offer(2, 'm=audio 5004 RTP/AVP 0')))])).toEqual(['PCMU']);
  expect(await codecsOf(onWire([...audio(1), report(1, [sr(1, 0, 0)])]))).toEqual(['PCMU']);
});

test("RTCP is found on any port, and so are a receiver's reports", async () => {
  const { sessions } = await reportOf([
    ...onWire(audio(3)),
    { ms: 5, packet: ip(udp(sr(1, 0, 0), { toPort: 6001 })) },
    { ms: 6, packet: ip(udp(concat(hex('80c90001'), be32(9)), { toPort: 4001 }), { from: 2, to: 1 }) },
  ]);
  expect(sessions).toMatchObject([
    { port: 5004, rtcpPort: 6001, rtcpPackets: 1 },
    { address: '10.0.0.1', rtcpPort: 4001, rtcpPackets: 1 },
  ]);
});

test.each([
  [{ port: [5006] }, [2]],
  [{ port: [4000] }, [1, 3]],
  [{ host: ['10.0.0.9'] }, [3]],
  [{ ssrc: [1, 2] }, [1, 2]],
])('%j chooses flows', async (choice, ssrcs) => {
  const frames = [
    ...onWire([...audio(3), ...audio(3, { ssrc: 2, session: 1 })]),
    ...onWire(audio(3, { ssrc: 3 }), { from: 9 }),
  ];
  expect((await reportOf(frames, choice)).sources.map(({ ssrc }) => ssrc)).toEqual(ssrcs);
});

const DYNAMIC = onWire(audio(5, { pt: 96, startMs: 100 }));
const mapped = (encoding, port = 5004, host = 2) =>
  offer(host, `m=audio ${port} RTP/AVP 96`, `a=rtpmap:96 ${encoding}`);

test('a payload type means what the SDP of its own call says', async () => {
  const second = onWire(audio(5, { pt: 96, startMs: 2000, seq: 5 }));
  const frames = [
    overUdp(0, sip(mapped('L8/8000'))),
    ...DYNAMIC,
    overUdp(1000, sip(mapped('opus/48000/2'), 'b')),
    ...second,
  ];
  expect(await codecsOf(frames)).toEqual(['L8', 'OPUS']);
  expect(await codecsOf(frames, { sdp: mapped('PCMA/8000', 0) })).toEqual(['PCMA']);
});

test.each([
  ['that comes after the media', [overUdp(500, sip(mapped('L8/8000')))]],
  ['from behind a NAT', [overUdp(0, sip(mapped('L8/8000', 5004, 77)))]],
  ["of the sender's side alone", [overUdp(0, sip(mapped('L8/8000', 4000, 1)))]],
  [
    'in a multipart body',
    [overUdp(0, sip(`--b\r\nContent-Type: application/sdp\r\n\r\n${mapped('L8/8000')}\r\n--b\r\n\r\nm=junk`))],
  ],
  [
    'in compressed SAP',
    [overUdp(0, concat(hex('21 00 0001 0a000001'), deflateSync(`application/sdp\0${mapped('L8/8000')}`)), 9875)],
  ],
  [
    'in SIP over TCP, out of order and repeated',
    [0, 2, 1, 1, 3].map((i, ms) => ({
      ms,
      packet: ip(
        tcp(sip(mapped('L8/8000')).slice(60 * i, 60 * i + 60), 2 ** 32 - 70 + 60 * i, { fromPort: 999, toPort: 5060 }),
        { protocol: 6 },
      ),
    })),
  ],
])('an SDP %s is used', async (_, signalling) => {
  expect(await codecsOf([...signalling, ...DYNAMIC])).toEqual(['L8']);
});

test("RTSP's description is matched to the ports that SETUP agreed", async () => {
  const body = sdp(
    'm=video 0 RTP/AVP 96',
    'a=rtpmap:96 H264/90000',
    'a=control:v',
    'm=audio 0 RTP/AVP 96',
    'a=rtpmap:96 L8/8000',
    'a=control:a',
  );
  const sent = [0, 0];
  const frames = [
    'DESCRIBE rtsp://camera/ RTSP/1.0\r\n\r\n',
    `RTSP/1.0 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    'SETUP rtsp://camera/a RTSP/1.0\r\n\r\n',
    'RTSP/1.0 200 OK\r\nTransport: RTP/AVP;unicast;client_port=5004-5005\r\n\r\n',
  ].map((text, ms) => {
    const ends =
      ms % 2 ? { from: 1, to: 2, fromPort: 554, toPort: 999 } : { from: 2, to: 1, fromPort: 999, toPort: 554 };
    sent[ms % 2] += text.length;
    return { ms, packet: ip(tcp(text, sent[ms % 2] - text.length, ends), { ...ends, protocol: 6 }) };
  });
  expect(await codecsOf([...frames, ...DYNAMIC])).toEqual(['L8']);
});

test("a call's SRTP is opened with the other side's key, which is not stored", async () => {
  const side = (host, port, key) =>
    sip(offer(host, `m=audio ${port} RTP/SAVP 0`, `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${key}`));
  const packets = range(3).map((seq) => ({ ms: 10 + seq, bytes: protect(rtp({ seq })) }));
  const { file } = await imported(
    pcap([overUdp(0, side(1, 4000, KEY)), overUdp(1, side(2, 5004, 'A'.repeat(40))), ...onWire(packets)]),
  );
  expect(await inspect(file)).toMatchObject({ streams: [{ packets: 3, encrypted: false }], skipped: {} });
  expect(file.includes(Buffer.from(KEY, 'utf16le'))).toBe(false);
});

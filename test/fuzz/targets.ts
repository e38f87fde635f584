/** Each parser that we wrote: inputs to start from, and all that can be done with one. */

import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { ENCODINGS } from '../../src/codecs/table.js';
import { AsfrecError } from '../../src/errors.js';
import { inspectFile } from '../../src/inspect/file.js';
import { MemoryStore } from '../../src/io/store.js';
import { bestChallenge } from '../../src/rtsp/auth.js';
import { MessageReader } from '../../src/rtsp/message.js';
import { parseRange } from '../../src/rtsp/range.js';
import { Resynchronizer } from '../../src/rtsp/resync.js';
import { parseTransports } from '../../src/rtsp/transport.js';
import { parseSdp } from '../../src/sdp/description.js';
import { nextPeriod, readTimings } from '../../src/sdp/timing.js';
import { fragments, imported, ip, onWire, pcap, pcapng, rtpdump, tcp, udp } from '../support/captures.js';
import { FIXTURE_PACKETS } from '../support/fixture.js';
import { asf } from '../support/foreign-asf.js';
import { audio, be16, concat, range, rtp, sdp, sr } from '../support/packets.js';
import { AV_SDP, finalized, record, replayed } from '../support/record.js';
import { ARCHIVE_TARGETS } from './archive-targets.js';
import { CALL_TARGETS } from './call-targets.js';
import { DRAFT_MEDIA_TARGETS } from './draft-media-targets.js';
import { HLS_TARGETS } from './hls-targets.js';
import { INTEGRITY_TARGETS } from './integrity-targets.js';
import { MPEG_TS_TARGETS } from './mpeg-ts-targets.js';
import { RECOGNITION_TARGETS } from './recognition-targets.js';
import { SIPREC_TARGETS } from './siprec-targets.js';
import { TUNNEL_TARGETS } from './tunnel-targets.js';

const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url));

/** A refusal with a message is a right answer to bad input. Anything else that is thrown is a fault. */
async function attempt(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof AsfrecError)) throw error;
    return undefined;
  }
}

async function translate(bytes) {
  const result = await finalized(bytes, 'playable');
  if (/translation failed/.test(result.whyDraft) && !/damaged|cut off/.test(result.whyDraft))
    throw new Error(result.whyDraft);
  return result;
}

async function useAsf(bytes) {
  await attempt(async () => JSON.stringify(await inspectFile(new MemoryStore(bytes))));
  await attempt(() => replayed(bytes));
  await attempt(() => replayed(bytes, { startMs: 50 }));
  await attempt(() => finalized(bytes, 'draft'));
  await attempt(() => translate(bytes));
}

const INVITE = `INVITE sip:a SIP/2.0\r\nCall-ID: a\r\nContent-Length: ${AV_SDP.length}\r\n\r\n${AV_SDP}`;
const FRAMES = [
  { ms: 0, packet: ip(udp(Buffer.from(INVITE), { toPort: 5060 })) },
  { ms: 0, packet: ip(tcp(INVITE, 0, { fromPort: 9, toPort: 5060 }), { protocol: 6, v6: true }) },
  ...[false, true].flatMap((v6) =>
    fragments(udp(rtp({ seq: 9 })), 64, { id: 1, v6 }).map((packet) => ({ ms: 0, packet })),
  ),
  ...onWire(FIXTURE_PACKETS),
];

/** A payload file is a line with an encoding and its parameters, then for each packet a flag byte, a length and the payload. */
function packetsIn(bytes) {
  const packets = [];
  for (
    let at = bytes.indexOf('\n') + 1, ts = 0;
    at > 0 && at + 3 <= bytes.length && packets.length < 200;
    at += 3 + bytes.readUInt16BE(at + 1)
  ) {
    if (bytes[at] & 2) ts += 3000;
    const payload = bytes.subarray(at + 3, at + 3 + bytes.readUInt16BE(at + 1));
    packets.push({
      ms: ts / 90,
      bytes: rtp({ pt: 96, seq: packets.length + (bytes[at] >> 6), ts, marker: bytes[at] & 1, payload }),
    });
  }
  return packets;
}

const REPAIR_SDP = sdp(
  'm=audio 5004 RTP/AVP 0 97 98 99',
  'a=rtpmap:97 rtx/8000',
  'a=fmtp:97 apt=0',
  'a=rtpmap:98 red/8000',
  'a=rtpmap:99 ulpfec/8000',
);
const REPAIR_PAYLOADS = {
  0: Buffer.from('media'),
  97: concat(be16(3), 'again'),
  98: concat(0x80, 2, 0x80, 2, 0, 'aabb'),
  99: concat(Buffer.alloc(9), 5, be16(5), be16(0xd000), 'xxxxx'),
};

const interleaved = (channel, bytes) => concat('$', channel, be16(bytes.length), bytes);

export const TARGETS = {
  ...TUNNEL_TARGETS,
  draft: { seeds: ['v1-draft.asf', 'v1-structure.asf'].map((name) => fixture(`recordings/${name}`)), run: useAsf },
  live: { seeds: [fixture('recordings/v1-live.asf.part')], run: useAsf },
  map: { seeds: [fixture('recordings/v1-playable.asf')], run: useAsf },
  playable: { seeds: [asf(), asf({ broadcast: true })], run: useAsf },
  capture: {
    seeds: [
      pcap(FRAMES),
      pcap(FRAMES, { link: 'SLL2', bigEndian: true }),
      pcapng(FRAMES),
      gzipSync(pcapng(FRAMES)),
      rtpdump(audio(4)),
    ],
    async run(bytes) {
      await attempt(() => inspectFile(new MemoryStore(bytes)));
      await attempt(() => imported(bytes, { mode: bytes.length % 2 ? 'capture' : 'structure' }));
    },
  },
  payloads: {
    seeds: ENCODINGS.map((encoding) => fixture(`payloads/${encoding}.bin`)),
    async run(bytes) {
      const [format, ...parameters] = bytes.toString('latin1', 0, bytes.indexOf('\n')).split(' ');
      const description = sdp('m=audio 5004 RTP/AVP 96', `a=rtpmap:96 ${format}`, `a=fmtp:96 ${parameters.join(' ')}`);
      const draft = await attempt(() => record(packetsIn(bytes), { sdp: description }));
      if (draft && !(await finalized((await translate(draft)).file, 'draft')).file.equals(draft))
        throw new Error('the round trip changed the file');
    },
  },
  repair: {
    seeds: [
      concat(
        range(16)
          .map((i) => [0, 98, 97, 99][i % 4])
          .map((pt, i) => concat(rtp({ pt, seq: i + (i >> 2), ts: 160 * i, payload: REPAIR_PAYLOADS[pt] }), '||')),
      ),
    ],
    run: (bytes) =>
      record(
        bytes
          .toString('latin1')
          .split('||')
          .map((text, ms) => ({ ms, bytes: Buffer.from(text, 'latin1') })),
        { sdp: REPAIR_SDP, mode: 'structure' },
      ),
  },
  sdp: {
    seeds: [
      Buffer.from(
        `${AV_SDP}a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${'A'.repeat(40)}|2^20|1:4\r\na=ssrc-group:FID 1 2\r\n`.replace(
          't=0 0',
          't=4000000000 0\r\nr=7d 1h 0 25h\r\nz=4000000001 -1h',
        ),
      ),
    ],
    async run(bytes) {
      await attempt(() => inspectFile(new MemoryStore(bytes)));
      await attempt(() => nextPeriod(readTimings(parseSdp(bytes).sessionLines), 1.8e12));
    },
  },
  resync: {
    seeds: [[], [0], ['$'], ['$', 0, 255, 255], ['$', 2, 0, 90, 0x80]].map((stray) =>
      concat(
        range(12).map((seq) =>
          concat(
            interleaved(2 * (seq % 2), rtp({ seq, ssrc: seq % 2 })),
            seq % 3 === 0 ? stray : [],
            seq === 7 ? concat('RTSP/1.0 200 OK\r\nContent-Length: 1\r\n\r\n$', interleaved(1, sr(0, 1, 0))) : [],
          ),
        ),
      ),
    ),
    async run(bytes) {
      for (const chunkBytes of [1, 37, 65_536]) {
        const reader = new MessageReader({ isLenient: true });
        let accounted = 0;
        reader.resynchronizer = new Resynchronizer(
          (channel) => channel < 4,
          (byteCount) => {
            accounted += byteCount;
          },
        );
        await attempt(() => {
          for (let at = 0; at < bytes.length; at += chunkBytes)
            reader.push(bytes.subarray(at, at + chunkBytes), (item) => {
              if (item.kind === 'data') accounted += 4 + item.bytes.length;
            });
        });
        if (accounted > bytes.length) throw new Error('some bytes were read twice');
      }
    },
  },
  ...CALL_TARGETS,
  ...SIPREC_TARGETS,
  ...DRAFT_MEDIA_TARGETS,
  ...INTEGRITY_TARGETS,
  ...ARCHIVE_TARGETS,
  ...HLS_TARGETS,
  ...MPEG_TS_TARGETS,
  ...RECOGNITION_TARGETS,
  rtsp: {
    seeds: [
      concat(
        'SETUP rtsp://a/b RTSP/1.0\r\nCSeq: 1\r\nRange: clock=20260101T000000Z-\r\nWWW-Authenticate: Digest realm="a\\"", nonce=b\r\nTransport: RTP/AVP;client_port=1-2,\r\n RTP/AVP/TCP\r\n\r\n$',
        0,
        be16(3),
        'abc',
        INVITE,
      ),
    ],
    run: (bytes) =>
      attempt(() => {
        const reader = new MessageReader();
        for (let at = 0; at < bytes.length; at += 37)
          reader.push(bytes.subarray(at, at + 37), (item) => {
            const header = (name) => item.headers?.get(name) ?? '';
            return [
              parseTransports(header('transport')),
              parseRange(header('range')),
              bestChallenge(header('www-authenticate')),
            ];
          });
      }),
  },
};

import { inspect as show } from 'node:util';
import { expect, test } from 'vitest';
import { inspectSdp } from '../../src/inspect/sdp.js';
import { parseSdp } from '../../src/sdp/description.js';
import { audio, hexOf, sdp } from '../support/packets.js';
import { inspect, record, recordPart, replayed } from '../support/record.js';
import { KEY, protect } from '../support/srtp.js';

const keyed = (key = KEY, suite = 'AES_CM_128_HMAC_SHA1_80') =>
  sdp('m=audio 5004 RTP/SAVP 0', `a=crypto:1 ${suite} inline:${key}`);
const sealed = (packets, rolloversOf = () => 0, mki = []) =>
  packets.map((packet, i) => ({ ...packet, bytes: protect(packet.bytes, rolloversOf(i), mki) }));

test('packets are opened across a wrap, in any order, and forged ones are counted', async () => {
  const plain = audio(8, { seq: 65_532 });
  const order = [0, 1, 2, 4, 3, 5, 6, 7];
  const packets = sealed(plain, (i) => Number(i >= 4));
  packets[6].bytes[20] ^= 1;
  const file = await record(
    order.map((i, ms) => ({ ...packets[i], ms })),
    { sdp: keyed() },
  );
  expect(hexOf(await replayed(file))).toEqual(hexOf([0, 1, 2, 4, 3, 5, 7].map((i) => plain[i])));
  expect(await inspect(file)).toMatchObject({ skipped: { unauthentic: 1 }, streams: [{ encrypted: false }] });
});

test('a sender that has wrapped many times before the recording is found', async () => {
  const plain = audio(10);
  expect(
    hexOf(
      await replayed(
        await record(
          sealed(plain, () => 20),
          { sdp: keyed() },
        ),
      ),
    ),
  ).toEqual(hexOf(plain.slice(2)));
});

test('a key may have a lifetime and an identifier', async () => {
  const plain = audio(3);
  expect(
    hexOf(
      await replayed(
        await record(
          sealed(plain, () => 0, [0, 7]),
          { sdp: keyed(`${KEY}|2^20|7:2`) },
        ),
      ),
    ),
  ).toEqual(hexOf(plain));
});

test.each([
  ['no key', sdp('m=audio 5004 UDP/TLS/RTP/SAVPF 0')],
  ['an unknown suite', keyed(KEY, 'F8_128_HMAC_SHA1_80')],
  ['a key of the wrong length', keyed(KEY.slice(4))],
])('with %s the packets are recorded as they are, and named as encrypted', async (_, description) => {
  const packets = sealed(audio(5));
  const file = await record(packets, { sdp: description, format: 'playable' });
  expect(hexOf(await replayed(file))).toEqual(hexOf(packets));
  expect((await inspect(file)).streams).toMatchObject([{ encrypted: true, whyNotPlayed: 'it is encrypted' }]);
});

test('no secret reaches a recording, a report or a dump of the description', () => {
  const text = `${keyed()}k=clear:k-secret\r\nA = ICE-PWD : ice-secret\r\na=crypto:2 ODD inline:odd-secret\r\n`;
  const description = parseSdp(text);
  const part = recordPart(sealed(audio(3)), { sdp: text });
  const places = [
    part.toString('latin1').replaceAll('\0', ''),
    JSON.stringify([description, inspectSdp(description)]),
    show(description, { depth: 9 }),
  ];
  expect(places.filter((place) => place.includes('secret') || place.includes(KEY.slice(0, 12)))).toEqual([]);
  expect(places.filter((place) => place.includes('RTP/SAVP'))).toHaveLength(3);
});

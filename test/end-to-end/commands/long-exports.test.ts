/** Exports that are long enough for read buffers to be used again, and for the search for tracks to stop early. */
import { expect, test } from 'vitest';
import { FileWindow } from '../../../src/export/file-window.js';
import { VIDEO_FRAMINGS } from '../../../src/export/framing.js';
import { exportMedia } from '../../../src/export/media.js';
import { MemoryStore } from '../../../src/io/store.js';
import { Playlist } from '../../../src/replay/playlist.js';
import { workspace } from '../../support/cli.js';
import { wavOf } from '../../support/exported.js';
import { audio, hex, inOrder, random, range, sdp } from '../../support/packets.js';
import { record } from '../../support/record.js';

const SDP = sdp('m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 L16/48000');
const SAMPLES = 960;

/** Every sample of a packet has the packet's number. */
function numbered(count, ssrc, startMs = 0) {
  const payload = (i) => Buffer.alloc(2 * SAMPLES, Buffer.of((i + 1) >> 8, (i + 1) & 0xff));
  return audio(count, { pt: 96, ssrc, startMs, step: SAMPLES, payload });
}

test.each([
  ['together', 0, 1500],
  ['late', 500, 1000],
  ['and leaves early', 0, 200],
])('a WAV has every sample and its true length when a second source starts %s', async (_, first, count) => {
  const packets = inOrder(numbered(1500, 1), numbered(count, 2, 20 * first));
  const path = workspace()('a.asf', await record(packets, { sdp: SDP, format: 'playable' }));
  const output = new MemoryStore();
  const { durationMs } = await exportMedia(await Playlist.open([path]), { container: 'wav' }, output);
  const expected = Int16Array.from({ length: 2 * 1500 * SAMPLES }, (_, at) => {
    const packet = Math.floor(at / 2 / SAMPLES);
    if (at % 2 === 0) return packet + 1;
    return packet >= first && packet < first + count ? packet - first + 1 : 0;
  });
  expect(durationMs).toBe(30_000);
  expect(wavOf(output.bytes).data.equals(Buffer.from(expected.buffer))).toBe(true);
});

test('a window keeps every change, however far it moves either way', async () => {
  const [next, file, expected] = [random(1), new MemoryStore(), Buffer.alloc(8e6)];
  const window = new FileWindow(file, 44);
  for (const i of range(200)) {
    const start = Math.floor(i % 3 ? 20_000 * i : 6e6 * next());
    const length = i % 50 === 49 ? 1.5e6 : 1000;
    if (!window.covers(start, length)) await window.moveTo(start, length);
    const { buffer, byteOffset } = window.view;
    new Uint8Array(buffer, byteOffset + window.claim(start, length), length).fill(i + 1);
    expected.fill(i + 1, start, start + length);
  }
  await window.flush();
  expect(file.bytes.subarray(44).equals(expected.subarray(0, window.size))).toBe(true);
});

test.each([
  ['start codes of four bytes', '00000001 6701 00000001 650203'],
  ['a start code of three bytes', '00000001 6701 000001 650203'],
  ['zeros after a unit', '00000001 6701 0000 00000001 650203'],
  ['zeros at the end', '00000001 6701 00000001 650203 0000'],
  ['an empty unit', '00000001 6701 00000001 00000001 650203'],
])('NAL units with %s get their lengths', (_, frame) => {
  expect(VIDEO_FRAMINGS['H.264'].reframe(hex(frame))).toEqual(hex('00000002 6701 00000003 650203'));
});

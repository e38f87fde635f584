import { execFile } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { onWire, pcap } from '../../support/captures.js';
import { asfrec, inspectJson } from '../../support/cli.js';

const folder = mkdtempSync(join(tmpdir(), 'asfrec-'));
afterAll(() => rmSync(folder, { recursive: true }));

const ffmpeg = (words) => promisify(execFile)('ffmpeg', ['-v', 'error', ...words.split(' ')]);

/** Imports what ffmpeg sends, with no SDP and with arrival times that are not real. */
async function imported(name, words, skipped = 0) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 20 }).bind(0, '127.0.0.1');
  await once(socket, 'listening');
  const packets = [];
  socket.on('message', (bytes) => packets.push({ ms: packets.length / 10, bytes }));
  const url = `rtp://127.0.0.1:${socket.address().port}?pkt_size=500`;
  await ffmpeg(`${words} -strict experimental -payload_type 96 -rtpflags skip_rtcp -f rtp ${url}`).finally(() =>
    socket.close(),
  );
  const [capture, file] = [join(folder, `${name}.pcap`), join(folder, `${name}.asf`)];
  writeFileSync(capture, pcap(onWire(packets.slice(skipped))));
  await asfrec('import', capture, '-o', file, '--force').output();
  return file;
}

const PICTURES = '-f lavfi -i testsrc2=s=96x64:r=25:d=1.6 -pix_fmt yuv420p';
const SOUND = '-f lavfi -i sine=r=48000:d=1';
const VIDEO = {
  H264: `${PICTURES} -c:v libx264 -x264-params repeat-headers=1`,
  H265: `${PICTURES} -c:v libx265 -preset ultrafast -x265-params repeat-headers=1:log-level=none`,
  VP8: `${PICTURES} -c:v libvpx -deadline realtime`,
  VP9: `${PICTURES} -c:v libvpx-vp9 -deadline realtime`,
};

test.each(Object.entries({ ...VIDEO, OPUS: `${SOUND} -c:a libopus`, MPA: `${SOUND} -c:a mp2` }))(
  '%s plays with no SDP',
  async (codec, words) => {
    const file = await imported(codec, words);
    expect((await inspectJson(file)).streams).toMatchObject([{ codec, guessed: true, playsAs: 1 }]);
    // ffmpeg has no ASF tags for these two.
    const decoder = { H265: '-c:v hevc ', OPUS: '-c:a opus ' }[codec] ?? '';
    const { stdout, stderr } = await ffmpeg(`${decoder}-i ${file} -f framecrc -`);
    expect(stderr).toBe('');
    expect(stdout.match(/^0,/gm).length).toBeGreaterThanOrEqual(39);
  },
);

test.each(Object.entries(VIDEO))('%s is known without a keyframe, and says what it lacks', async (codec, words) => {
  const { streams } = await inspectJson(await imported(codec, words, 5));
  expect(streams).toMatchObject([{ codec, whyNotPlayed: 'it has no whole keyframe with its parameters' }]);
});

test('the flag that is offered for AAC makes it play', async () => {
  const file = await imported('AAC', `${SOUND} -c:a aac -b:a 128k -flags +global_header`);
  const [, value] = /--payload '(.*)'/.exec((await inspectJson(file)).warnings[0]);
  await asfrec('finalize', file, '--force', '--payload', value).output();
  const { stdout, stderr } = await ffmpeg(`-i ${file} -f framecrc -`);
  expect([stderr, stdout]).toEqual(['', expect.stringContaining('mono')]);
});

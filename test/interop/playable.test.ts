import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asfrec, freePorts, inspectJson, startRecording, stopRecording, workspace } from '../support/cli.js';
import { video } from '../support/media.js';
import { audio, inOrder, range, report, sdes, sdp, sr } from '../support/packets.js';
import { record, replayed } from '../support/record.js';
import { playInGstreamer, playInVlc } from './support/players.js';
import { ffmpeg, ffprobe, frames, samples, tool } from './support/tools.js';

const PICTURE_BYTES = 160 * 96 * 1.5;

/** Six seconds in which the picture gets brighter, with a flash and a beep at four. */
async function recordClip(audioCodec, videoFlags) {
  const [path, port] = [workspace(), await freePorts(4)];
  const send = (...flags) =>
    ffmpeg`${flags} -i ${path('source.nut')} -map 0:v -c copy -f rtp ${`rtp://127.0.0.1:${port}`}
    -map 0:a -c copy -f rtp ${`rtp://127.0.0.1:${port + 2}`}`.output();
  await ffmpeg`-f lavfi -i ${"color=s=160x96:d=6,geq=lum='if(eq(N,100),235,20+N)':cb=128:cr=128"}
    -f lavfi -i ${"aevalsrc='sin(6000*t)*if(between(t,4,4.1),0.9,0.01)':s=8000:d=6"}
    -c:v libx264 -g 25 -sc_threshold 0 ${videoFlags} -c:a ${audioCodec} ${path('source.nut')}`.output();
  const description = (await send()).replace(/^SDP:\s*/, '');
  const recorder = await startRecording(path('in.sdp', description), path('a.asf'));
  await send('-re');
  await stopRecording(recorder);
  return { path, description, file: path('a.asf') };
}

async function flashAfterBeepMs(file) {
  const firstAbove = async (source, tag, level) => {
    const text =
      await ffprobe`-f lavfi -i ${source} -show_entries ${`frame=best_effort_timestamp_time:frame_tags=${tag}`} -of csv=p=0`.output();
    return (
      1000 *
      text
        .split('\n')
        .map((line) => line.split(',').map(Number))
        .find(([, value]) => value > level)[0]
    );
  };
  return (
    (await firstAbove(`movie=${file},signalstats`, 'lavfi.signalstats.YAVG', 220)) -
    (await firstAbove(
      `amovie=${file},asetnsamples=16,astats=metadata=1:reset=1`,
      'lavfi.astats.Overall.Peak_level',
      -9,
    ))
  );
}

test.each([
  ['pcm_mulaw', ['-bf', '0']],
  ['aac', ['-bf', '3', '-b_strategy', '0']],
])(
  'H.264 with %s opens with no warning, plays and seeks, and stays in sync over unequal paths',
  async (codec, flags) => {
    const { path, description, file } = await recordClip(codec, flags);
    expect(await ffprobe`${file}`.exit).toMatchObject({ code: 0, stderr: '' });
    expect(await ffmpeg`-guess_layout_max 0 -i ${file} -f null -`.exit).toMatchObject({ code: 0, stderr: '' });
    const all = await frames(path('source.nut'));
    expect(await frames(file)).toEqual(all);
    const sought = await frames(file, ['-ss', '3.5']);
    expect(sought).toEqual(all.slice(-sought.length));
    expect(Math.abs(sought.length - 63)).toBeLessThan(6);

    for (const play of [playInGstreamer, playInVlc]) {
      const [whole, end] = await Promise.all([play(file), play(file, 3.5)]);
      expect(whole.video.length / PICTURE_BYTES).toBeGreaterThan(130);
      expect(whole.audio.length / 16_000).toBeGreaterThan(5);
      // The brightness is 20 more than the picture's number. 3.5 s is picture 87, and the index has an entry a second.
      expect(end.video[0] - 20).toBeGreaterThanOrEqual(50);
      expect(end.video[0] - 20).toBeLessThanOrEqual(102);
      expect(end.audio.length / whole.audio.length).toBeGreaterThan(0.25);
      expect(end.audio.length / whole.audio.length).toBeLessThan(0.75);
    }

    const packets = await replayed(readFileSync(file));
    const sentMs = await flashAfterBeepMs(path('source.nut'));
    for (const mode of ['capture', 'structure']) {
      for (const delaysMs of [
        [400, 0],
        [0, 300],
      ]) {
        const delayed = inOrder(
          packets.map((packet) => ({ ...packet, ms: packet.timeUs / 1000 + delaysMs[packet.session] })),
        );
        const skewed = path('delayed.asf', await record(delayed, { sdp: description, mode, format: 'playable' }));
        expect(Math.abs((await flashAfterBeepMs(skewed)) - sentMs)).toBeLessThan(40);
      }
    }
  },
);

test('every participant of a conference is in one file, a late joiner at its offset', async () => {
  const path = workspace();
  const participant = (ssrc, name, startMs, seconds) => [
    report(startMs, [sr(ssrc, 0, 0), sdes(ssrc, { CNAME: `${name}@example.com`, NAME: name })]),
    report(startMs, [sr(ssrc, 0, 0), sdes(ssrc, { CNAME: `${name}@example.com`, NAME: name })], 1),
    ...audio(50 * seconds, { ssrc, startMs }),
    ...video(25 * seconds, { ssrc, startMs }),
  ];
  const description = sdp('a=lang:de', 'm=audio 5004 RTP/AVP 0', 'm=video 5006 RTP/AVP 96', 'a=rtpmap:96 H264/90000');
  const packets = inOrder(participant(1, 'first', 0, 6), participant(2, 'second', 2000, 1));
  const file = path('a.asf', await record(packets, { sdp: description, format: 'playable', mix: 'none' }));
  const probed = await ffprobe`-show_streams -show_packets -show_chapters -of json ${file}`.exit;
  expect(probed.stderr).toBe('');
  const { streams, chapters, packets: read } = JSON.parse(probed.stdout);
  const startOf = ({ index }) => Number(read.find((packet) => packet.stream_index === index).dts_time);
  expect(streams.map((stream) => [stream.codec_name, startOf(stream), stream.tags.language]).sort()).toEqual([
    ['h264', 0, 'ger'],
    ['h264', 2, 'ger'],
    ['pcm_mulaw', 0, 'ger'],
    ['pcm_mulaw', 2, 'ger'],
  ]);
  expect(chapters.map(({ start_time, tags }) => [Math.round(start_time), tags.title])).toEqual([
    [0, 'first joins'],
    [2, 'second joins'],
    [3, 'second leaves'],
  ]);
  expect([(await frames(file, [], 0)).length, (await frames(file, [], 1)).length].sort()).toEqual([150, 25]);
  expect((await samples(file, [], 0)).length + (await samples(file, [], 1)).length).toBe(7 * 8000 * 4);

  // GStreamer takes only the streams that have begun within the preroll.
  const together = inOrder(participant(1, 'first', 0, 2), participant(2, 'second', 100, 2));
  const both = path('b.asf', await record(together, { sdp: description, format: 'playable', mix: 'none' }));
  const discovered = await tool('gst-discoverer-1.0')`${both}`.output();
  expect([discovered.match(/ audio #/g).length, discovered.match(/ video #/g).length]).toEqual([2, 2]);
  for (const { video: pictures, audio: sound } of await Promise.all([playInGstreamer(file), playInVlc(file)])) {
    expect(pictures.length / (32 * 16 * 1.5)).toBeGreaterThan(130);
    expect(sound.length / 16_000).toBeGreaterThan(5);
  }
});

const CLIP =
  '-f lavfi -i testsrc2=s=160x96:d=5 -f lavfi -i sine=d=5 -g 25 -c:v wmv2 -c:a wmav2 -metadata title=Clip'.split(' ');

test("inspect counts what ffprobe counts in ffmpeg's file", async () => {
  const file = workspace()('a.wmv');
  await ffmpeg`${CLIP} ${file}`.output();
  const { streams } = JSON.parse(await ffprobe`-count_packets -show_streams -of json ${file}`.output());
  expect(await inspectJson(file)).toMatchObject({
    kind: 'asf',
    tags: expect.arrayContaining([{ name: 'title', value: 'Clip' }]),
    streams: [
      { codec: 'WMV2', width: 160, height: 96, objects: Number(streams[0].nb_read_packets), keyframes: 5 },
      { codec: 'WMA 2', sampleRateHz: 44_100, objects: Number(streams[1].nb_read_packets), spread: { span: 1 } },
    ],
    indexes: [{ kind: 'simple' }],
    warnings: [],
  });
});

test.each([
  ['left with the Broadcast flag', ['-seekable', '0'], 1, /Broadcast/],
  ['cut off', [], 0.6, /cut off/],
])("finalize repairs and indexes ffmpeg's file that was %s", async (_, flags, share, warning) => {
  const path = workspace();
  await ffmpeg`${CLIP} ${flags} ${path('a.wmv')}`.output();
  const whole = readFileSync(path('a.wmv'));
  const broken = path('broken.wmv', whole.subarray(0, Math.floor(share * whole.length)));
  expect((await inspectJson(broken)).warnings).toEqual([expect.stringMatching(warning)]);
  await asfrec('finalize', broken, '-o', path('b.wmv')).output();

  const [all, kept] = [await frames(path('a.wmv')), await frames(path('b.wmv'))];
  expect(kept.length).toBeGreaterThan(0.9 * share * all.length);
  expect(range(kept.length - 1).filter((i) => kept[i] !== all[i])).toEqual([]);
  const { format } = JSON.parse(await ffprobe`-show_format -of json ${path('b.wmv')}`.output());
  expect(Math.abs(format.duration - kept.length / 25)).toBeLessThan(0.25);
  const { stderr } = await ffmpeg`-v debug -ss 2.5 -i ${path('b.wmv')} -frames 1 -f null -`.exit;
  expect(stderr).toMatch(/itime:0x989680, pct:\d+, ict:\d+/);
  expect(await inspectJson(path('b.wmv'))).toMatchObject({ broadcast: false, seekable: true, warnings: [] });
});

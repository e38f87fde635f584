import { rmSync, statSync } from 'node:fs';
import { median } from '../../src/collections.js';
import { asfrec, measured, start } from '../measure.js';
import type { Media } from '../media.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

/** A pcap record's own header, and Ethernet, IPv4 and UDP. */
const PCAP_BYTES_PER_PACKET = 16 + 14 + 20 + 8;

const CASES: [name: string, media: Media, bytes: number, megabitsPerSecond?: number][] = [
  ['H.264, 8 Mbit/s', 'h264', 1e9, 8],
  ['H.264, 1 Mbit/s', 'h264', 5e8, 1],
  ['PCMU, 20 ms', 'pcmu', 2e8],
];

/** The size of playable files, and the time to make them against `ffmpeg -c copy` of the result. */
export const playable: Scenario = async (path) => {
  const [part, file, copy] = [path('a.asf.part'), path('a.asf'), path('copy.asf')];
  const rows = [];
  for (const [name, media, bytes, rate] of CASES) {
    const { packets, rtpBytes } = synthesize(part, [media], bytes, rate);
    await start('sync', part).output();
    const [ours, theirs]: [number[], number[]] = [[], []];
    for (let run = 0; run < 3; run++) {
      for (const old of [file, copy]) rmSync(old, { force: true });
      ours.push((await measured(asfrec('finalize', part, '-o', file))).seconds);
      // asfrec syncs its file before it ends, so ffmpeg's is synced too.
      const copied = await measured(start('ffmpeg', '-nostdin', '-v', 'error', '-i', file, '-c', 'copy', copy));
      theirs.push(copied.seconds + (await measured(start('sync', copy))).seconds);
    }
    const { size } = statSync(file);
    const [seconds = 0, ffmpegSeconds = 0] = [median(ours), median(theirs)];
    rows.push({
      name,
      media,
      ofRtp: size / rtpBytes,
      ofPcap: size / (rtpBytes + packets * PCAP_BYTES_PER_PACKET),
      seconds,
      ffmpegSeconds,
    });
  }
  show(
    ['Media', '>Size / RTP', '>Size / pcap', '>finalize: s', '>ffmpeg: s'],
    rows.map(({ name, ofRtp, ofPcap, seconds, ffmpegSeconds }) => [name, ofRtp, ofPcap, seconds, ffmpegSeconds]),
  );
  for (const { name, media, ofRtp, ofPcap, seconds, ffmpegSeconds } of rows) {
    if (media === 'h264') target(`${name}, size against the RTP bytes`, ofRtp, '<=', 1.1);
    else target(`${name}, size against a pcap`, ofPcap, '<=', 1);
    target(`${name}, speed against ffmpeg`, ffmpegSeconds / seconds, '>=', 0.5);
  }
};

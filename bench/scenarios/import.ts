import { rmSync, writeFileSync } from 'node:fs';
import { asfrec, measured, start } from '../measure.js';
import { type Media, sdpFor } from '../media.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

const CASES: [name: string, streams: Media[], bytes: number][] = [
  ['20 PCMU calls', Array.from({ length: 20 }, () => 'pcmu'), 1e8],
  ['H.264 with PCMU', ['h264', 'pcmu'], 5e8],
];

/** `import` to a playable file, against tshark's analysis of the same pcap. */
export const importing: Scenario = async (path) => {
  const [part, pcap, file] = [path('a.asf.part'), path('a.pcap'), path('a.asf')];
  writeFileSync(path('a.sdp'), sdpFor([['h264', 5004]]));
  const rows: [string, number, number, number, number][] = [];
  for (const [name, streams, bytes] of CASES) {
    const { packets } = synthesize(part, streams, bytes);
    await asfrec('export', part, '-o', pcap, '--force').output();
    rmSync(part);
    await start('sync').output();
    const ours = await measured(asfrec('import', pcap, '-o', file, '--force', '--sdp', path('a.sdp')));
    const theirs = await measured(
      start('tshark', '-n', '-r', pcap, '-d', 'udp.port==5004-5006,rtp', '-q', '-z', 'rtp,streams'),
    );
    rows.push([name, packets, ours.seconds, theirs.seconds, ours.peakMb]);
  }
  show(['Capture', '>Packets', '>import: s', '>tshark: s', '>import: peak MB'], rows);
  for (const [name, , ours, theirs] of rows) target(`${name}, speed against tshark`, theirs / ours, '>=', 3);
};

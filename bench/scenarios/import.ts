import { writeFileSync } from 'node:fs';
import { CALL, type Comparison, compare, prepare, report, VIDEO } from '../long-recordings.js';
import { asfrec, start } from '../measure.js';
import { sdpFor } from '../media.js';
import type { Scenario } from '../scenario.js';

const CASES = [
  { recording: CALL, media: 'pcmu', maxRatio: 1 },
  { recording: VIDEO, media: 'h264', maxRatio: 1.5 },
] as const;

/** `import` to a playable file, against tshark's analysis of the same pcap. */
export const importing: Scenario = async (path) => {
  const [pcap, sdp, file] = [path('a.pcap'), path('a.sdp'), path('a.asf')];
  const rows: Comparison[] = [];
  for (const { recording, media, maxRatio } of CASES) {
    await prepare(recording, 'export', pcap);
    writeFileSync(sdp, sdpFor([[media, 5004]]));
    const costs = await compare(
      () => asfrec('import', pcap, '-o', file, '--sdp', sdp),
      () => start('tshark', '-n', '-r', pcap, '-d', 'udp.port==5004,rtp', '-q', '-z', 'rtp,streams'),
      file,
    );
    rows.push({ name: recording.name, maxRatio, ...costs });
  }
  report('import', 'tshark', rows);
};

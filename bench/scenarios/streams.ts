import { asfrec, measured } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

/** Finalizing a conference of 12 speakers, and one of 120 that is as long. */
export const streams: Scenario = async (path) => {
  const rows: [number, number, number][] = [];
  for (const count of [12, 120]) {
    synthesize(path('a.part'), Array(count).fill('pcmu'), count * 4e6);
    const { seconds, peakMb } = await measured(asfrec('finalize', path('a.part'), '-o', path('a.asf'), '--force'));
    rows.push([count, seconds, peakMb]);
  }
  show(['>Streams', '>finalize: s', '>Peak MB'], rows);
  target('time for 10 x the streams', (rows[1]?.[1] ?? 0) / (rows[0]?.[1] ?? 0), '<=', 11);
};

import { freePorts } from '../../recorder/demo/harness.js';
import { batchReceiver } from '../../recorder/net/batch/receiver.js';
import { median } from '../../src/collections.js';
import { asfrec } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

/** Ten minutes of 20 ms packets, at 189 bytes each in the file. */
const BYTES = 30_200 * 189;

/** How far from its time each packet of a replay arrives, by the kernel's stamps. */
export const pacing: Scenario = async (path) => {
  synthesize(path('a.asf.part'), ['pcmu'], BYTES);
  await asfrec('finalize', path('a.asf.part')).output();
  const [port, offsets] = [await freePorts(2), [] as number[]];
  const socket = await batchReceiver(
    { address: '127.0.0.1', port, session: 0, channel: 'rtp', isGroup: false, sources: [], interface: undefined },
    { receive: (_, arrivalUs) => void offsets.push(arrivalUs / 1000 - 20 * offsets.length), fail() {} },
  );
  await asfrec('replay', path('a.asf'), '--to', `127.0.0.1:${port}`)
    .output()
    .finally(() => socket.close());
  const usual = median(offsets) ?? 0;
  const errors = offsets.map((offset) => Math.abs(offset - usual)).sort((a, b) => a - b);
  const [p99 = 0, drift] = [
    errors[Math.floor(0.99 * errors.length)],
    (median(offsets.slice(-1000)) ?? 0) - (median(offsets.slice(0, 1000)) ?? 0),
  ];
  show(
    ['>Packets', '>Median error: ms', '>99%: ms', '>Drift: ms'],
    [[offsets.length, median(errors) ?? 0, p99, drift]],
  );
  target('99th percentile of the error, ms', p99, '<=', 2);
  target('drift from the first 20 s to the last, ms', Math.abs(drift), '<=', 1);
};

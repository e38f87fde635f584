import { EMPTY_HANDLER, FFMPEG, GSTREAMER, ours, TCPDUMP } from '../contenders.js';
import { takeTurns } from '../rounds.js';
import { type Scenario, show, target } from '../scenario.js';
import { TRIAL_HEADINGS, type Trial, trial, trialRow } from '../trial.js';
import { LARGE, SMALL } from './packets.js';

const OURS = {
  dgram: ours({ receiver: 'dgram', format: 'draft' }),
  dgramPlayable: ours({ receiver: 'dgram', format: 'playable' }),
  batch: ours({ receiver: 'batch', format: 'draft' }),
  batchPlayable: ours({ receiver: 'batch', format: 'playable' }),
};

/** One stream with each `--receiver`, beside other programs that can store it. */
export const receivers: Scenario = async (path, form) => {
  const cases = [SMALL, LARGE];
  const contenders = [...Object.values(OURS), GSTREAMER, FFMPEG, EMPTY_HANDLER, TCPDUMP];
  const median = await takeTurns(cases, contenders, path, form);
  const comparisons = [
    [OURS.dgram, GSTREAMER, 1],
    [OURS.batch, GSTREAMER, 0.3],
    [OURS.batchPlayable, FFMPEG, 0.5],
  ] as const;
  for (const of of cases) {
    for (const [a, b, maxRatio] of comparisons)
      target(
        `${of.name}, CPU of ${a.name} against ${b.name}`,
        median(of, a, 'cpuUs') / median(of, b, 'cpuUs'),
        '<=',
        maxRatio,
      );
    target(`${of.name}, loss % of dgram`, median(of, OURS.dgram, 'lossPercent'), '<=', 0.1);
  }
};

/** Thirty seconds, so that packets flow through the buffer and do not only fill it. */
export const structure: Scenario = async (path) => {
  const load = { media: 'pcmu', streams: 1, packetsPerSecond: 100_000, seconds: 30, stampsRealTime: true } as const;
  const pairs: [Trial, Trial][] = [];
  for (const receiver of ['dgram', 'batch']) {
    const capture = await trial(ours({ receiver, format: 'draft' }), load, path);
    pairs.push([capture, await trial(ours({ receiver, format: 'draft', mode: 'structure' }), load, path)]);
  }
  show(TRIAL_HEADINGS, pairs.flat().map(trialRow));
  for (const [capture, { name, cpuUs }] of pairs)
    target(`CPU of ${name} against capture mode`, cpuUs / capture.cpuUs, '<=', 1.5);
};

const RATES = [50, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000].map((thousands) => 1000 * thousands);

/** The rate of 160-byte packets rises until one is lost, or the sender cannot keep it. */
export const rates: Scenario = async (path) => {
  const rows: [name: string, rate: number, limit: string][] = [];
  for (const contender of [OURS.batch, OURS.dgram, GSTREAMER, FFMPEG]) {
    let [highest, limit] = [0, 'the sender'];
    for (const packetsPerSecond of RATES) {
      const { lossPercent, keptRate } = await trial(
        contender,
        { media: 'pcmu', streams: 1, packetsPerSecond, seconds: 2 },
        path,
      );
      if (lossPercent > 0) limit = 'loss';
      if (lossPercent > 0 || !keptRate) break;
      highest = packetsPerSecond;
    }
    rows.push([contender.name, highest, limit]);
  }
  show(['Recorder', '>Packets/s with no loss', 'Ended by'], rows);
  const [batch, , gstreamer] = rows;
  if (batch?.[2] === 'loss') target("batch's rate against GStreamer's", batch[1] / (gstreamer?.[1] ?? 0), '>=', 3);
};

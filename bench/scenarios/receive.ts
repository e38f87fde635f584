import { entry } from '../../src/collections.js';
import { type Contender, EMPTY_HANDLER, FFMPEG, GSTREAMER, ours, TCPDUMP } from '../contenders.js';
import type { Media } from '../media.js';
import { type Scenario, show, target } from '../scenario.js';
import { medianOf, TRIAL_HEADINGS, type Trial, trial, trialRow } from '../trial.js';

const OURS = {
  dgram: ours('dgram', 'draft'),
  dgramPlayable: ours('dgram', 'playable'),
  batch: ours('batch', 'draft'),
  batchPlayable: ours('batch', 'playable'),
};

/** A virtual machine's speed swings from minute to minute, so the contenders take turns, and medians are compared. */
const ROUNDS = 3;

/** One stream, for ten seconds. */
export function receive(media: Media, packetsPerSecond: number): Scenario {
  return async (path) => {
    const load = { media, streams: 1, packetsPerSecond, seconds: 10 };
    const runs = new Map<Contender, Trial[]>();
    for (let round = 0; round < ROUNDS; round++) {
      for (const contender of [...Object.values(OURS), GSTREAMER, FFMPEG, EMPTY_HANDLER, TCPDUMP])
        entry(runs, contender, () => []).push(await trial(contender, load, path));
    }
    const trials = new Map([...runs].map(([contender, each]) => [contender, medianOf(each)]));
    show(TRIAL_HEADINGS, [...trials.values()].map(trialRow));
    const compare = (a: Contender, b: Contender, maxRatio: number): void =>
      target(
        `CPU of ${a.name} against ${b.name}`,
        (trials.get(a)?.cpuUs ?? 0) / (trials.get(b)?.cpuUs ?? 0),
        '<=',
        maxRatio,
      );
    compare(OURS.dgram, GSTREAMER, 1);
    compare(OURS.batch, GSTREAMER, 0.3);
    compare(OURS.batchPlayable, FFMPEG, 0.5);
    target('loss % of dgram', trials.get(OURS.dgram)?.lossPercent ?? 100, '<=', 0.1);
  };
}

/** Thirty seconds, so that packets flow through the buffer and do not only fill it. */
export const structure: Scenario = async (path) => {
  const load = { media: 'pcmu', streams: 1, packetsPerSecond: 100_000, seconds: 30, stampsRealTime: true } as const;
  const pairs: [Trial, Trial][] = [];
  for (const receiver of ['dgram', 'batch']) {
    const capture = await trial(ours(receiver, 'draft'), load, path);
    pairs.push([capture, await trial(ours(receiver, 'draft', 'structure'), load, path)]);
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

import { GSTREAMER, ours } from '../contenders.js';
import { type Case, takeTurns } from '../rounds.js';
import { type Scenario, target } from '../scenario.js';

/** Both recorders must keep up, since a packet that is dropped costs nothing. */
const CASES: Case[] = [
  { name: 'SRTP, 160 bytes', media: 'pcmu', isSrtp: true, packetsPerSecond: 25_000 },
  { name: 'SRTP, 1,200 bytes', media: 'h264', isSrtp: true, packetsPerSecond: 20_000 },
];

/** One stream of AES_CM_128_HMAC_SHA1_80, against GStreamer's `srtpdec`. */
export const srtp: Scenario = async (path, form) => {
  const draft = ours({ format: 'draft' });
  const median = await takeTurns(CASES, [GSTREAMER, draft], path, form);
  for (const of of CASES) {
    target(`${of.name}, CPU against GStreamer`, median(of, draft, 'cpuUs') / median(of, GSTREAMER, 'cpuUs'), '<=', 1);
    target(`${of.name}, loss %`, median(of, draft, 'lossPercent'), '<=', 0);
  }
};

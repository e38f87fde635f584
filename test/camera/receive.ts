import { onTestFinished } from 'vitest';
import { parseCameraUrl } from '../../recorder/camera/address.js';
import { CameraFeed } from '../../recorder/camera/feed.js';
import { CAMERA_TIMES } from '../../recorder/camera/times.js';
import { until } from '../support/cli.js';

/** Opens a feed, and notes all that it delivers. A test shortens only the times that it is about. */
export async function receive(url, { transport = 'auto', fingerprint, ...times } = {}) {
  const got = { rtp: [], gaps: [], warnings: [], malformed: 0, hasEnded: false };
  const log = { info() {}, warn: (message) => got.warnings.push(message) };
  const options = { transport, fingerprint, receiver: 'dgram', log, signal: new AbortController().signal };
  got.feed = await CameraFeed.describe(parseCameraUrl(url), options, { ...CAMERA_TIMES, watchMs: 20, ...times });
  onTestFinished(() => got.feed.close());
  got.doing = await got.feed.open({
    receive(bytes, _, { session, channel }) {
      if (channel === 'rtp') got.rtp.push({ session, seq: Buffer.from(bytes).readUInt16BE(2) });
    },
    malformed: () => got.malformed++,
    gap: (reason) => got.gaps.push(reason),
    end() {
      got.hasEnded = true;
    },
    describe() {},
    fail(error) {
      throw error;
    },
  });
  got.more = (count) => {
    const wanted = got.rtp.length + count;
    return until(() => got.rtp.length >= wanted, 10_000);
  };
  return got;
}

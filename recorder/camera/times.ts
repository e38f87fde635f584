import type { WatchdogTimes } from '../../src/rtsp/stall-detector.js';

export interface CameraTimes extends WatchdogTimes {
  /** How long a connection or a reply may take. */
  replyMs: number;
  /** With no RTP over UDP after this long, a firewall or a NAT is taken to be in the way. */
  udpWaitMs: number;
  /** The longest time between keep-alives: a third of RFC 2326's default session timeout. */
  keepAliveMs: number;
  /** The first wait before a refused track is asked for again. */
  retryMs: number;
  /** How often the detector is asked. */
  watchMs: number;
}

export const CAMERA_TIMES: CameraTimes = {
  replyMs: 10_000,
  udpWaitMs: 3000,
  keepAliveMs: 20_000,
  retryMs: 1000,
  stallMs: 15_000,
  settleMs: 2000,
  watchMs: 250,
};

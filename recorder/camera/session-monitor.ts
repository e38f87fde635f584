import { randomInt } from 'node:crypto';
import { buildReceiverReport } from '../../src/rtp/receiver-reports.js';
import type { StallDetector, Verdict } from '../../src/rtsp/stall-detector.js';
import { wait } from '../timers/clock.js';
import { type ClientSession, SESSION_NOT_FOUND } from './client-session.js';
import { KeepAlive, type KeepAliveMethod } from './keep-alive.js';
import { Redirect } from './redirect.js';
import type { CameraTimes } from './times.js';

export type Outcome =
  Verdict | { kind: 'noUdp' } | { kind: 'trackAccepted' } | { kind: 'redirected'; redirect: Redirect };

/** A session that plays: it is kept alive, and watched until it is of no more use. */
export class SessionMonitor {
  readonly #link: ClientSession;
  readonly #detector: StallDetector;
  readonly #times: CameraTimes;
  readonly #ssrc = randomInt(2 ** 32);
  #keepAlive: KeepAlive | undefined;
  #failure: string | undefined;
  #redirect: Redirect | undefined;
  #isTrackAccepted = false;

  /** It is made before PLAY is sent, since media and requests may come with the reply or before it. */
  constructor(link: ClientSession, detector: StallDetector, times: CameraTimes) {
    this.#link = link;
    this.#detector = detector;
    this.#times = times;
    const { client, tracks } = link;
    const sessions = new Map([...(tracks?.agreed ?? [])].map(([index, { session }]) => [index, session]));
    detector.begin(sessions, tracks?.uses('multicast') ?? false);
    client.onClose = (reason) => {
      // RTP over UDP does not need the connection (RFC 2326, 1.1), though most cameras stop when it closes.
      if (!client.hasReopened) detector.suspectLoss(reason);
    };
    client.onRequest = (method, { headers }) => {
      const location = headers.get('location');
      if (method === 'REDIRECT' && location) this.#redirect = new Redirect(client.address, location);
      else if (method === 'REDIRECT' || method === 'TEARDOWN') detector.suspectLoss('the server has ended the session');
    };
  }

  get keepAliveMethod(): KeepAliveMethod | undefined {
    return this.#keepAlive?.nextMethod;
  }

  /** One of the sockets has stopped working. */
  fail(error: Error): void {
    this.#failure ??= error.message;
  }

  /** The server now accepts a track that this session lacks. */
  noteAcceptedTrack(): void {
    this.#isTrackAccepted = true;
  }

  /** Returns undefined if `signal` aborts. With `mayFallBack`, it gives up early on UDP that brings nothing. */
  async watch(
    method: KeepAliveMethod | undefined,
    mayFallBack: boolean,
    signal: AbortSignal,
  ): Promise<Outcome | undefined> {
    const { client, url, methods, timeoutMs } = this.#link;
    const { watchMs, udpWaitMs, keepAliveMs } = this.#times;
    const detector = this.#detector;
    const everyMs = Math.min(timeoutMs / 3, keepAliveMs);
    const first = method ?? (/GET_PARAMETER/i.test(methods) ? 'GET_PARAMETER' : 'OPTIONS');
    this.#keepAlive = new KeepAlive(client, url, first, everyMs, {
      onReply: (status) =>
        status === SESSION_NOT_FOUND ? detector.suspectLoss('the server has ended the session') : detector.noteReply(),
      onFailure: () => this.#sendReports(),
      onRedirect: (redirect) => {
        this.#redirect = redirect;
      },
    });
    try {
      for (await wait(watchMs, signal); !signal.aborted; await wait(watchMs, signal)) {
        if (this.#redirect) return { kind: 'redirected', redirect: this.#redirect };
        const failure = this.#failure ?? (client.isPinned ? client.connection.closeReason : undefined);
        if (failure) return detector.closed(failure);
        // Time is counted in rounds, so that a process that was held up does not blame the camera.
        const verdict = detector.advance(watchMs, everyMs);
        if (verdict) return verdict;
        if (this.#isTrackAccepted) return { kind: 'trackAccepted' };
        if (detector.waitedMs === watchMs) this.#punch();
        if (mayFallBack && detector.waitedMs >= udpWaitMs) return { kind: 'noUdp' };
      }
      return undefined;
    } finally {
      this.#keepAlive.stop();
    }
  }

  /** A NAT lets UDP in, and some servers start to send it, only after a packet has gone the other way. */
  #punch(): void {
    for (const { punch } of this.#link.tracks?.agreed.values() ?? []) punch?.(buildReceiverReport(this.#ssrc, []));
  }

  /** RTCP also shows that a client is there (RFC 2326, A.2). An SRTP sender has no key of ours to check it with. */
  #sendReports(): void {
    for (const { session, sendRtcp } of this.#link.tracks?.agreed.values() ?? [])
      if (!session.profile.startsWith('SAVP')) sendRtcp(buildReceiverReport(this.#ssrc, []));
  }
}

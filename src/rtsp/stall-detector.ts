/** Decides from what a server sends whether its stream goes on, has ended, or needs a new connection. */
import { asBuffer } from '../io/writer.js';
import { classify } from '../rtp/packet.js';
import { parseRtcp } from '../rtp/rtcp.js';
import type { RtpSession } from '../sdp/description.js';
import { trackName } from './camera.js';
import { Clip } from './clip.js';
import { TrackActivity } from './track-activity.js';

export interface WatchdogTimes {
  /** With no RTP for this long, a track that should send has stopped. */
  stallMs: number;
  /** After a sign that the stream is over, it is over if no RTP comes for this long. */
  settleMs: number;
}

export type Verdict = { kind: 'ended'; warning?: string } | { kind: 'lost'; reason: string };

/** RTP that was on its way when the BYE was sent comes within this time. */
const AFTER_BYE_MS = 250;

const seconds = (timeMs: number): string => `${Number((timeMs / 1000).toFixed(timeMs < 10_000 ? 1 : 0))} s`;

/** It lasts through all connections of a recording. It owns no timer: its time moves only in `advance`. */
export class StallDetector {
  readonly clip = new Clip();
  readonly #times: WatchdogTimes;
  readonly #known = new Map<number, TrackActivity>();
  /** Those that are set up on the current connection, by session. */
  #tracks = new Map<number, TrackActivity>();
  #isMulticast = false;
  #nowMs = 0;
  #beganMs = 0;
  #rtpMs = 0;
  #rtcpMs = -Infinity;
  #replyMs = -Infinity;
  #suspicion: { reason: string; sinceMs: number } | undefined;

  constructor(times: WatchdogTimes) {
    this.#times = times;
  }

  /** Which tracks should send and do not. A new connection does not clear this; only their RTP does. */
  get trouble(): string | undefined {
    const overdue = [...this.#tracks].filter(([, { isOverdue }]) => isOverdue);
    return overdue.length > 0 ? `no RTP is coming${this.#on(overdue)}` : undefined;
  }

  /** How long the current connection has gone without any RTP at all; 0 once some has come. */
  get waitedMs(): number {
    return this.#senders.length > 0 ? 0 : this.#nowMs - this.#beganMs;
  }

  get #senders(): TrackActivity[] {
    return [...this.#tracks.values()].filter(({ ssrc }) => ssrc !== undefined);
  }

  /** Whether a session is set up on the current connection, and is not sparse. */
  isContinuous(session: number): boolean {
    return this.#tracks.get(session)?.isSparse === false;
  }

  /** Starts on a new connection, with the sessions that it has set up. */
  begin(sessions: ReadonlyMap<number, RtpSession>, isMulticast: boolean): void {
    this.#measure();
    this.#tracks = new Map();
    for (const [index, session] of sessions) {
      const known = this.#known.get(index);
      const track = known?.media === session.media ? known : new TrackActivity(session, this.#times.stallMs);
      track.begin(session, this.#nowMs);
      this.#known.set(index, track);
      this.#tracks.set(index, track);
    }
    this.#isMulticast = isMulticast;
    this.#beganMs = this.#rtpMs = this.#nowMs;
    this.#rtcpMs = this.#replyMs = -Infinity;
    this.#suspicion = undefined;
  }

  receive(session: number, bytes: Uint8Array): void {
    const track = this.#tracks.get(session);
    const kind = classify(bytes);
    if (track && kind === 'rtp') {
      track.receive(asBuffer(bytes), this.#nowMs);
      this.#rtpMs = this.#nowMs;
    } else if (track && kind === 'rtcp') {
      this.#rtcpMs = this.#nowMs;
      // In a group, other receivers say BYE too.
      for (const item of parseRtcp(asBuffer(bytes)) ?? [])
        if (item.kind === 'bye' && (!this.#isMulticast || item.ssrc === track.ssrc)) track.hasSaidBye = true;
    }
  }

  /** The server has answered a keep-alive. */
  noteReply(): void {
    this.#replyMs = this.#nowMs;
  }

  /** Something suggests that the session is over. It is forgotten if RTP goes on. */
  suspectLoss(reason: string): void {
    this.#suspicion ??= { reason, sinceMs: this.#nowMs };
  }

  /** Nothing more can come on this connection. */
  closed(reason: string): Verdict {
    this.#measure();
    if (this.clip.lengthMs === undefined) return { kind: 'lost', reason };
    const isOver = this.clip.isComplete || this.#hasSaidBye || this.clip.isExhausted;
    return isOver ? this.#ended() : { kind: 'lost', reason };
  }

  /** Undefined while the connection is worth keeping. `keepAliveMs` is the time between keep-alives. */
  advance(elapsedMs: number, keepAliveMs: number): Verdict | undefined {
    const { stallMs, settleMs } = this.#times;
    this.#nowMs += elapsedMs;
    this.#measure();
    const quietMs = this.#nowMs - this.#rtpMs;
    if (this.#hasSaidBye && quietMs > AFTER_BYE_MS) return this.closed('the server ended the stream');
    if (this.#suspicion && quietMs >= settleMs) {
      if (this.#nowMs - this.#suspicion.sinceMs >= settleMs) return this.closed(this.#suspicion.reason);
    } else if (this.#suspicion && this.#rtpMs - this.#suspicion.sinceMs >= settleMs) {
      this.#suspicion = undefined;
    }

    // Where silence is allowed, a dead connection shows only in that its reports and replies have stopped too.
    const signMs = Math.max(this.#rtcpMs, this.#replyMs);
    const deadMs = this.#nowMs - Math.max(signMs, this.#rtpMs);
    if (signMs > -Infinity && deadMs >= stallMs + 2 * keepAliveMs)
      return this.closed(`nothing came for ${seconds(deadMs)}`);
    return this.clip.lengthMs === undefined || this.#senders.length === 0
      ? this.#judgeTracks()
      : this.#judgeClip(quietMs);
  }

  get #hasSaidBye(): boolean {
    const senders = this.#senders;
    return (senders.length > 0 ? senders : [...this.#tracks.values()]).every(({ hasSaidBye }) => hasSaidBye);
  }

  #measure(): void {
    const senders = this.#senders;
    if (senders.length > 0) this.clip.advance(Math.max(0, ...senders.map(({ playedMs }) => playedMs)));
  }

  /** The tracks of a clip may differ in length, so only the silence of them all counts. */
  #judgeClip(quietMs: number): Verdict | undefined {
    if (this.clip.isComplete && quietMs >= this.#times.settleMs) return this.#ended();
    if (quietMs < this.#times.stallMs) return undefined;
    if (this.#nowMs - this.#beganMs >= this.clip.dueMs) return this.#ended();
    if (this.#senders.every(({ isSparse }) => isSparse)) return undefined;
    return this.closed(this.#silence([...this.#tracks], quietMs));
  }

  #judgeTracks(): Verdict | undefined {
    const expected = [...this.#tracks].filter(([, track]) => this.#shouldSend(track));
    for (const [, track] of this.#tracks)
      track.isOverdue = this.#shouldSend(track) && (track.isOverdue || this.#nowMs >= track.overdueAtMs);
    // Audio that one reconnection did not bring back may only be muted, which is not worth more gaps in the rest.
    const isRestFlowing = this.#nowMs - this.#rtpMs < this.#times.stallMs;
    const due = expected.filter(
      ([, track]) =>
        this.#nowMs >= track.reconnectAtMs && !(isRestFlowing && track.media === 'audio' && track.ssrc === undefined),
    );
    if (due.length === 0) return undefined;
    const overdue = expected.filter(([, { isOverdue }]) => isOverdue);
    for (const [, track] of overdue) track.countReconnection();
    return this.closed(this.#silence(overdue, this.#nowMs - Math.max(...overdue.map(([, { heardMs }]) => heardMs))));
  }

  /** Cameras list tracks that are switched off, so one that never sent counts only if nothing stands in for it. */
  #shouldSend(track: TrackActivity): boolean {
    if (track.isSparse || track.hasEverSent) return !track.isSparse;
    return ![...this.#tracks.values()].some(
      (other) => other.hasEverSent && (other.media === 'video' || other.media === track.media),
    );
  }

  #silence(tracks: [number, TrackActivity][], quietMs: number): string {
    const isOnlyRtcp = this.#rtcpMs > this.#rtpMs && this.#nowMs - this.#rtpMs >= quietMs;
    return `no RTP came${this.#on(tracks)} for ${seconds(quietMs)}${isOnlyRtcp ? ', only RTCP' : ''}`;
  }

  #on(tracks: [number, TrackActivity][]): string {
    if (tracks.length === this.#tracks.size) return '';
    return ` on ${tracks.map(([index, { media }]) => trackName(index, media)).join(' and ')}`;
  }

  #ended(): Verdict {
    const { isComplete, positionMs, lengthMs = 0 } = this.clip;
    if (isComplete || this.#hasSaidBye) return { kind: 'ended' };
    return { kind: 'ended', warning: `the clip ended after ${seconds(positionMs)} of its ${seconds(lengthMs)}` };
  }
}

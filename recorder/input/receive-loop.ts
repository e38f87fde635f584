import { setImmediate } from 'node:timers/promises';
import { Feedback, type Outgoing } from '../../src/feedback/feedback.js';
import type { PacketStore, RepairedRtp } from '../../src/ingest/live.js';
import { Recorder, TICK_US } from '../../src/ingest/recorder.js';
import type { Log } from '../log.js';
import type { Feed } from '../net/feed.js';
import { refreshDrops } from '../net/kernel-drops.js';
import type { Settings } from '../settings/settings.js';
import { nowUs } from '../timers/clock.js';
import { Ticker } from '../timers/ticker.js';
import { DropLogger } from './drop-logger.js';
import type { Input } from './source.js';

export interface ReceiveLoopOptions
  extends Pick<Settings, 'mode' | 'buffer' | 'clock' | 'anyVersion' | 'feedback' | 'feedbackPort'> {
  log: Log;
  /** Whether to warn if no RTP arrives soon after the start. False where silence is expected. */
  warnsOfSilence: boolean;
  /** The feed has stopped working. */
  onFailure(error: Error): void;
  /** The source had a fixed length, and has ended. */
  onEnd(): void;
}

const TICKER = new Ticker(TICK_US / 1000);
const CHECK_INTERVAL_US = 1e6;
const SILENCE_WARNING_US = 5e6;

/** A feed and a timer around a Recorder: the part of recording that `record` and the daemon share. */
export class ReceiveLoop {
  readonly recorder: Recorder;
  readonly #feed: Feed;
  readonly #store: PacketStore;
  readonly #sessionCount: number;
  readonly #options: ReceiveLoopOptions;
  readonly #feedback: Feedback | undefined;
  #dropLogger: DropLogger | undefined;
  #stopTicking: (() => void) | undefined;
  #kernelDrops = 0;
  #checkedUs = 0;
  #silenceWarningUs = Infinity;

  constructor({ description: { sessions }, feed }: Input, store: PacketStore, options: ReceiveLoopOptions) {
    const { feedback, feedbackPort: port, buffer: bufferMs, log } = options;
    this.#options = options;
    this.#feed = feed;
    this.#store = store;
    this.#sessionCount = sessions.length;
    this.#feedback = feedback === 'none' ? undefined : new Feedback({ patienceMs: bufferMs, port });
    const onRepaired = feedback === 'nack' ? (packet: RepairedRtp): void => this.#feedback?.receive(packet) : undefined;
    this.recorder = new Recorder(store, sessions, { ...options, bufferMs, onRepaired });
    if (this.#feedback && sessions.some(({ profile, keys }) => keys.length > 0 || profile.startsWith('SAVP'))) {
      log.warn('no feedback is sent for SRTP sessions: the sender has no key of ours');
    }
  }

  /** Where the sessions that have sent nothing should have come from; undefined if there are none. */
  get silence(): string | undefined {
    const silent = new Set(Array(this.#sessionCount).keys());
    for (const { session } of this.recorder.senders) silent.delete(session.index);
    for (const { index, description } of this.recorder.sessions)
      if (!silent.has(description.duplicates ?? index)) silent.delete(index);
    return silent.size > 0 ? this.#feed.whereIs(silent) : undefined;
  }

  get trouble(): string | undefined {
    return this.#feed.trouble;
  }

  async start(): Promise<void> {
    const { recorder } = this;
    const { log, onFailure, onEnd, warnsOfSilence } = this.#options;
    const begun = await this.#feed.open({
      receive: (bytes, arrivalUs, origin) => recorder.receive(bytes, arrivalUs, origin),
      fail: onFailure,
      end: onEnd,
      gap: (reason) => recorder.mark(reason, nowUs()),
      describe: (index, session) => recorder.describe(index, session),
    });
    this.#dropLogger = new DropLogger(log, { droppedByKernel: this.#feed.dropAdvice });
    if (warnsOfSilence) this.#silenceWarningUs = nowUs() + SILENCE_WARNING_US;
    this.#stopTicking = TICKER.add(() => this.#tick());
    log.info(begun);
  }

  /** Takes in what the kernel still holds, closes the feed, and hands all that is buffered to the store. */
  async stop(): Promise<void> {
    this.#stopTicking?.();
    await this.#drainFeed();
    if (this.#feedback) this.#send(this.#feedback.leave(this.recorder.senders, nowUs()));
    await refreshDrops(0);
    this.#countKernelDrops();
    await this.#feed.close();
    this.recorder.close();
    this.#dropLogger?.check(this.recorder.counts, Infinity);
  }

  /**
   * Waits until the sockets are empty, since each turn of the event loop reads only a few datagrams. Gives up after
   * half a second if a sender never pauses.
   */
  async #drainFeed(): Promise<void> {
    const endUs = nowUs() + 500_000;
    for (let before = -1; before !== this.recorder.datagrams && nowUs() < endUs; ) {
      before = this.recorder.datagrams;
      await setImmediate();
      await setImmediate();
    }
  }

  #tick(): void {
    const timeUs = nowUs();
    this.recorder.advance(timeUs);
    if (this.#feedback) this.#send(this.#feedback.poll(this.recorder.senders, timeUs, this.#store.cutDueUs));
    if (timeUs - this.#checkedUs < CHECK_INTERVAL_US) return;
    this.#checkedUs = timeUs;
    void refreshDrops(CHECK_INTERVAL_US / 2000);
    this.#countKernelDrops();
    this.#dropLogger?.check(this.recorder.counts, timeUs);
    if (timeUs < this.#silenceWarningUs) return;
    this.#silenceWarningUs = Infinity;
    if (this.silence) this.#options.log.warn(`no RTP yet ${this.silence}`);
  }

  #send(packets: readonly Outgoing[]): void {
    for (const { session, to, bytes } of packets) this.#feed.send(session, bytes, to);
  }

  #countKernelDrops(): void {
    const drops = this.#feed.kernelDrops();
    if (drops > this.#kernelDrops) this.recorder.count('droppedByKernel', drops - this.#kernelDrops);
    this.#kernelDrops = drops;
  }
}

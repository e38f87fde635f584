import { setImmediate } from 'node:timers/promises';
import { Feedback, type Outgoing } from '../../src/feedback/feedback.js';
import type { PacketStore, RepairedRtp } from '../../src/ingest/live.js';
import { Recorder, type RecorderOptions, TICK_US } from '../../src/ingest/recorder.js';
import type { Log } from '../log.js';
import type { Feed } from '../net/feed.js';
import { refreshDrops } from '../net/kernel-drops.js';
import type { Settings } from '../settings/settings.js';
import { nowUs } from '../timers/clock.js';
import { Ticker } from '../timers/ticker.js';
import { DropLogger } from './drop-logger.js';
import type { Input } from './source.js';
import { Watchdog } from './watchdog.js';

export interface ReceiveLoopSettings
  extends Pick<Settings, 'mode' | 'buffer' | 'clock' | 'anyVersion' | 'feedback' | 'feedbackPort'> {
  /** False keeps key presses out of the recording. */
  digits?: boolean;
  /** How long a source may send nothing before that is reported. `Infinity` where silence is expected. */
  maxSilenceMs: number;
}

export interface ReceiveLoopEvents {
  log: Log;
  /** Why packets do not reach the disk, if they do not. */
  diskTrouble(): string | undefined;
  /** Called about once a second. */
  onCheck?(timeUs: number): void;
  /** The feed has stopped working. */
  onFailure(error: Error): void;
  /** The source had a fixed length, and has ended. */
  onEnd(): void;
}

const TICKER = new Ticker(TICK_US / 1000);
const CHECK_INTERVAL_US = 1e6;

/** A feed and a timer around a Recorder: the part of recording that `record` and the daemon share. */
export class ReceiveLoop {
  readonly recorder: Recorder;
  readonly watchdog: Watchdog;
  readonly #feed: Feed;
  readonly #store: PacketStore;
  readonly #events: ReceiveLoopEvents;
  readonly #dropLogger: DropLogger;
  readonly #isSecure: boolean;
  readonly #onRepaired = (packet: RepairedRtp): void => this.#feedback?.receive(packet);
  #settings: ReceiveLoopSettings;
  #feedback: Feedback | undefined;
  #stopTicking: (() => void) | undefined;
  #kernelDrops = 0;
  #checkedUs = 0;

  constructor(
    { description: { sessions }, feed }: Input,
    store: PacketStore,
    settings: ReceiveLoopSettings,
    events: ReceiveLoopEvents,
  ) {
    this.#settings = settings;
    this.#events = events;
    this.#feed = feed;
    this.#store = store;
    this.#isSecure = sessions.some(({ profile, keys }) => keys.length > 0 || profile.startsWith('SAVP'));
    this.#feedback = this.#newFeedback();
    this.recorder = new Recorder(store, sessions, this.#recorderOptions);
    this.watchdog = new Watchdog(this.recorder, feed, events.log, nowUs());
    this.#dropLogger = new DropLogger(events.log, (counter) => {
      if (counter === 'droppedByKernel') return feed.dropAdvice;
      return counter === 'droppedByDisk' ? events.diskTrouble() : undefined;
    });
  }

  get trouble(): string | undefined {
    return this.#feed.trouble;
  }

  async start(): Promise<void> {
    const { recorder } = this;
    const { log, onFailure, onEnd } = this.#events;
    const begun = await this.#feed.open({
      receive: (bytes, arrivalUs, origin) => recorder.receive(bytes, arrivalUs, origin),
      fail: onFailure,
      end: onEnd,
      malformed: () => recorder.count('malformed'),
      gap: (reason) => recorder.mark(reason, nowUs()),
      describe: (index, session) => recorder.describe(index, session),
    });
    this.#stopTicking = TICKER.add(() => this.#tick());
    log.info(begun);
  }

  /** Takes new settings between two packets. The feed stays open. Returns true if the file must end here. */
  configure(settings: ReceiveLoopSettings): boolean {
    const old = this.#settings;
    this.#settings = settings;
    if ((['feedback', 'feedbackPort', 'buffer'] as const).some((key) => settings[key] !== old[key])) {
      if (this.#feedback) this.#send(this.#feedback.leave(this.recorder.senders, nowUs()));
      this.#feedback = this.#newFeedback();
    }
    return this.recorder.configure(this.#recorderOptions);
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
    this.#dropLogger.check(this.recorder.counts, Infinity);
  }

  get #recorderOptions(): RecorderOptions {
    const { mode, buffer, clock, anyVersion, digits, feedback } = this.#settings;
    return {
      mode,
      bufferMs: buffer,
      clock,
      anyVersion,
      digits,
      onRepaired: feedback === 'nack' ? this.#onRepaired : undefined,
    };
  }

  #newFeedback(): Feedback | undefined {
    const { feedback, feedbackPort, buffer } = this.#settings;
    if (feedback === 'none') return undefined;
    if (this.#isSecure) this.#events.log.warn('no feedback is sent for SRTP sessions: the sender has no key of ours');
    return new Feedback({ patienceMs: buffer, port: feedbackPort });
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
    this.#events.onCheck?.(timeUs);
    this.#dropLogger.check(this.recorder.counts, timeUs);
    this.watchdog.check(timeUs, this.#settings.maxSilenceMs);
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

import { setImmediate } from 'node:timers/promises';
import { sum } from '../src/collections.js';
import { Feedback } from '../src/recording/feedback.js';
import type { PacketStore } from '../src/recording/live.js';
import { Recorder, type RecorderOptions, TICK_US } from '../src/recording/recorder.js';
import type { SessionDescription } from '../src/sdp/description.js';
import { nowUs } from './clock.js';
import type { Log } from './log.js';
import { type Binding, bindingsOf, describeBinding } from './net/binding.js';
import { dgramReceiver } from './net/dgram-receiver.js';
import { refreshDrops } from './net/kernel-drops.js';
import { openAll, type ReceiverSocket } from './net/receiver.js';
import type { Settings } from './settings.js';
import { formatBytes } from './units.js';
import { Watchman } from './watchman.js';

export interface CaptureOptions extends RecorderOptions {
  interface?: string | undefined;
  feedback: Settings['feedback'];
  feedbackPort?: number | undefined;
  log: Log;
  /** A socket has stopped working. */
  onFailure(error: Error): void;
}

const CHECK_INTERVAL_US = 1e6;
const SILENCE_WARNING_US = 5e6;

/** Sockets and a timer around a Recorder: the part of recording that `record` and the daemon share. */
export class Capture {
  readonly recorder: Recorder;
  readonly bindings: Binding[];
  readonly #options: CaptureOptions;
  readonly #feedback: Feedback | undefined;
  #sockets: ReceiverSocket[] = [];
  #watchman: Watchman | undefined;
  #timer: NodeJS.Timeout | undefined;
  #kernelDrops = 0;
  #checkedUs = 0;
  #silenceWarningUs = Infinity;

  constructor(description: SessionDescription, store: PacketStore, options: CaptureOptions) {
    this.#options = options;
    this.recorder = new Recorder(store, description.sessions, options);
    const { feedback, feedbackPort: port, bufferMs: patienceMs } = options;
    this.#feedback = feedback === 'none' ? undefined : new Feedback({ nack: feedback === 'nack', patienceMs, port });
    if (
      this.#feedback &&
      description.sessions.some(({ profile, keys }) => keys.length > 0 || profile.startsWith('SAVP'))
    ) {
      options.log.warn('no feedback is sent for SRTP sessions: the sender has no key of ours');
    }
    this.bindings = bindingsOf(description.sessions, options.interface);
  }

  async start(): Promise<void> {
    const { recorder } = this;
    const { log, onFailure } = this.#options;
    this.#sockets = await openAll(dgramReceiver, this.bindings, {
      receive: (bytes, arrivalUs, origin) => recorder.receive(bytes, arrivalUs, origin),
      fail: onFailure,
    });
    const buffer = formatBytes(this.#sockets[0]?.bufferBytes ?? 0);
    this.#watchman = new Watchman(log, { droppedByKernel: `the socket buffer is ${buffer}; raise net.core.rmem_max` });
    this.#silenceWarningUs = nowUs() + SILENCE_WARNING_US;
    this.#timer = setInterval(() => this.#tick(), TICK_US / 1000);
    log.info(`listening on ${this.#rtpBindings.map(describeBinding).join(', ')} (socket buffer ${buffer})`);
  }

  /** Takes in what the kernel still holds, closes the sockets, and hands all that is buffered to the store. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await this.#drainSockets();
    this.#sendFeedback(nowUs(), true);
    await refreshDrops();
    this.#countKernelDrops();
    await Promise.all(this.#sockets.splice(0).map((socket) => socket.close()));
    this.recorder.close();
    this.#watchman?.check(this.recorder.counts, Infinity);
  }

  get #rtpBindings(): Binding[] {
    return this.bindings.filter(({ channel }) => channel === 'rtp');
  }

  /** Each turn of the event loop reads a few datagrams from a socket. A sender that never pauses gets half a second. */
  async #drainSockets(): Promise<void> {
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
    this.#sendFeedback(timeUs);
    if (timeUs - this.#checkedUs < CHECK_INTERVAL_US) return;
    this.#checkedUs = timeUs;
    void refreshDrops();
    this.#countKernelDrops();
    this.#watchman?.check(this.recorder.counts, timeUs);
    if (timeUs >= this.#silenceWarningUs) this.#warnOfSilence();
  }

  /** From the session's RTCP port, which is the last of its sockets. */
  #sendFeedback(timeUs: number, isLeaving = false): void {
    for (const { session, to, bytes } of this.#feedback?.poll(this.recorder.senders, timeUs, isLeaving) ?? []) {
      if (to.port > 0)
        this.#sockets[this.bindings.findLastIndex((binding) => binding.session === session)]?.send(bytes, to);
    }
  }

  #countKernelDrops(): void {
    const drops = sum(this.#sockets, (socket) => socket.kernelDrops());
    if (drops > this.#kernelDrops) this.recorder.count('droppedByKernel', drops - this.#kernelDrops);
    this.#kernelDrops = drops;
  }

  #warnOfSilence(): void {
    this.#silenceWarningUs = Infinity;
    const heard = new Set(this.recorder.senders.map(({ session }) => session.index));
    const silent = this.#rtpBindings.filter(({ session }) => !heard.has(session));
    if (silent.length === 0) return;
    const advice = silent.some(({ isGroup }) => isGroup)
      ? '; if the group is on another network, name its interface'
      : '';
    this.#options.log.warn(`no RTP yet on ${silent.map(describeBinding).join(', ')}${advice}`);
  }
}

import { relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../src/errors.js';
import { bindingsOfSpec } from '../config/clashes.js';
import { isScheduled, type Schedule, scheduleOf } from '../config/schedule.js';
import type { SessionSpec } from '../config/schema.js';
import { descriptionOf, openSource, warnAbout } from '../input/source.js';
import { addTotals, NO_TOTALS, type Totals } from '../input/totals.js';
import type { SessionContext } from '../segments/session-files.js';
import { Backoff } from '../timers/backoff.js';
import { wait, wallClockAt } from '../timers/clock.js';
import { Reception } from './reception.js';
import type { SessionState, SessionStatus } from './status.js';

/** The wall clock may be stepped and the schedule reloaded, so a schedule is looked at this often. */
const SCHEDULE_POLL_MS = 1000;

/** One session of the daemon, from `start` to `stop`: its schedule, its state, and its retries. */
export class Session {
  readonly #context: SessionContext;
  #spec: SessionSpec;
  #schedule: Schedule | undefined;
  #state: SessionState = 'stopped';
  #error: string | undefined;
  /** The source had a fixed length, and has ended. */
  #hasRunOut = false;
  #startsMs = Number.NaN;
  /** Of the receptions that have ended. */
  #past: { totals: Totals; lastRtpUs: number | undefined } = { totals: NO_TOTALS, lastRtpUs: undefined };
  #reception: Reception | undefined;
  #run: { stop: AbortController; done: Promise<void> } | undefined;
  /** Lets `start` return, once the first attempt has an outcome. */
  #settle = (): void => {};
  /** Ends the present wait for the schedule. */
  #wake = (): void => {};

  constructor(spec: SessionSpec, context: SessionContext) {
    this.#spec = spec;
    this.#schedule = scheduleIn(spec);
    this.#context = context;
  }

  get status(): SessionStatus {
    const reception = this.#reception;
    const { sources = [], ...totals } = reception?.report ?? NO_TOTALS;
    const part = reception?.files.segmenter.sink;
    const trouble = reception?.trouble;
    const state = trouble ? 'failed' : part ? 'recording' : this.#state;
    const lastRtpUs = reception?.loop.recorder.lastRtpUs ?? this.#past.lastRtpUs;
    return {
      name: this.#spec.name,
      source: this.#spec.source.name,
      state,
      error: state === 'failed' ? (trouble ?? this.#error ?? null) : null,
      silence: reception?.loop.watchdog.silence?.message ?? null,
      lastPacketAt: lastRtpUs === undefined ? null : new Date(wallClockAt(lastRtpUs) / 1000).toJSON(),
      startsAt: state === 'scheduled' ? new Date(this.#startsMs).toJSON() : null,
      file: part ? relative(this.#context.directory, part.path) : null,
      queuedBytes: part?.queuedBytes ?? 0,
      ...addTotals(this.#past.totals, totals),
      sources,
    };
  }

  /** Returns once the session is listening, is waiting for its schedule, or has failed. */
  async start(): Promise<void> {
    if (this.#run?.stop.signal.aborted || this.#state === 'ended') await this.stop();
    if (this.#run) return;
    const stop = new AbortController();
    const settled = new Promise<void>((resolve) => {
      this.#settle = resolve;
    });
    this.#state = 'starting';
    this.#error = undefined;
    this.#hasRunOut = false;
    this.#run = { stop, done: this.#follow(stop.signal).finally(this.#settle) };
    await settled;
  }

  /** Returns once the session's last file has been passed to `onPart`. */
  async stop(): Promise<void> {
    const run = this.#run;
    run?.stop.abort();
    await run?.done;
    if (this.#run !== run) return;
    this.#run = undefined;
    this.#state = 'stopped';
  }

  /** Whether `spec` needs other sockets, formats or connections. The session must then be stopped before `configure`. */
  needsRestart(spec: SessionSpec): boolean {
    return !isDeepStrictEqual(feedOf(spec), feedOf(this.#spec));
  }

  /** Takes new settings while it runs, and loses no packet. */
  async configure(spec: SessionSpec): Promise<void> {
    this.#spec = spec;
    this.#schedule = scheduleIn(spec);
    this.#reception?.configure(spec);
    this.#wake();
    if (this.#state === 'ended' && !this.#hasRunOut && this.#period) await this.start();
  }

  /** The present or the next time to record; undefined if there is none. */
  get #period(): ReturnType<Schedule> {
    return this.#schedule ? this.#schedule(Date.now()) : { startMs: 0, endMs: Infinity };
  }

  #enter(state: SessionState): void {
    this.#state = state;
    if (state !== 'failed') this.#error = undefined;
    this.#settle();
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const { log } = this.#context;
    const backoff = new Backoff();
    while (!signal.aborted) {
      const period = this.#period;
      if (!period || this.#hasRunOut) {
        log.info(period ? 'its source has ended' : 'its time is over');
        this.#enter('ended');
        return;
      }
      if (period.startMs > Date.now()) {
        if (period.startMs !== this.#startsMs) log.info(`waiting until ${new Date(period.startMs).toJSON()}`);
        this.#startsMs = period.startMs;
        this.#enter('scheduled');
        await this.#waitUntil(period.startMs, signal);
        continue;
      }
      try {
        await this.#record(signal);
      } catch (error) {
        if (signal.aborted) return;
        // A failure that repeats is logged once.
        if (messageOf(error) !== this.#error) log.error(`${messageOf(error)}; retrying`);
        this.#error = messageOf(error);
        this.#enter('failed');
        await wait(backoff.next(), signal);
      }
    }
  }

  async #record(stop: AbortSignal): Promise<void> {
    const { log } = this.#context;
    const { source, receiver, transport, fingerprint, interface: via } = this.#spec;
    const ended = new AbortController();
    const onStop = (): void => ended.abort();
    let failure: Error | undefined;
    const onFailure = (error: Error): void => {
      failure ??= error;
      ended.abort();
    };
    const onEnd = (): void => {
      this.#hasRunOut = true;
      ended.abort();
    };
    stop.addEventListener('abort', onStop);
    try {
      // A camera that does not answer must not hold up the daemon's start, nor its other changes.
      if ('camera' in source) this.#settle();
      const input = await openSource(source, {
        receiver,
        transport,
        fingerprint,
        interface: via,
        payload: this.#spec.payload,
        log,
        watchesInterfaces: true,
        signal: stop,
      });
      this.#reception = new Reception(input, this.#spec, this.#context, { onFailure, onEnd });
      await this.#reception.loop.start();
      warnAbout(input.description, log);
      this.#enter('listening');
      for (let period = this.#period; period && period.startMs <= Date.now(); period = this.#period) {
        await this.#waitUntil(period.endMs, ended.signal);
        if (ended.signal.aborted) break;
      }
    } finally {
      stop.removeEventListener('abort', onStop);
      await this.#endReception();
    }
    if (failure) throw failure;
  }

  async #endReception(): Promise<void> {
    const reception = this.#reception;
    if (!reception) return;
    await reception.stop();
    this.#past = {
      totals: addTotals(this.#past.totals, reception.report),
      lastRtpUs: reception.loop.recorder.lastRtpUs ?? this.#past.lastRtpUs,
    };
    this.#reception = undefined;
  }

  /** Returns early if the schedule is to be looked at again. */
  async #waitUntil(timeMs: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const woken = new AbortController();
    const wake = (): void => woken.abort();
    this.#wake = wake;
    signal.addEventListener('abort', wake);
    await wait(Math.min(timeMs - Date.now(), this.#schedule ? SCHEDULE_POLL_MS : Infinity), woken.signal);
    signal.removeEventListener('abort', wake);
  }
}

function scheduleIn(spec: SessionSpec): Schedule | undefined {
  return isScheduled(spec) ? scheduleOf(spec, descriptionOf(spec.source).sessionLines) : undefined;
}

/** The settings that the session's sockets or its connection were opened with, and that matter to them. */
function feedOf(spec: SessionSpec): unknown[] {
  const { source, receiver, transport, fingerprint } = spec;
  const { name: _, ...place } = source;
  if ('camera' in source) return [place, receiver, transport, fingerprint, transport !== 'tcp' && spec.interface];
  return [place, receiver, spec.payload, bindingsOfSpec(spec).some(({ isGroup }) => isGroup) && spec.interface];
}

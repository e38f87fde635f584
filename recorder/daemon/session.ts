import { mkdir } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { messageOf } from '../../src/errors.js';
import type { Disk } from '../../src/io/file.js';
import { Segmenter } from '../../src/writer/segmenter.js';
import { fileNameOf } from '../config/names.js';
import { isScheduled, type Schedule, scheduleOf } from '../config/schedule.js';
import type { SessionSpec } from '../config/schema.js';
import { PART_SUFFIX, PartFile } from '../disk/part-file.js';
import { ReceiveLoop } from '../input/receive-loop.js';
import { descriptionOf, type Input, openSource, warnAbout } from '../input/source.js';
import type { Log } from '../log.js';
import { Backoff } from '../timers/backoff.js';
import { nowUs, wait, wallClockAt } from '../timers/clock.js';
import { addTotals, type SessionState, type SessionStatus, sourceStatus, type Totals } from './status.js';

export interface SessionContext {
  directory: string;
  log: Log & { error(message: string): void };
  /** A `.part` file is complete, and on the disk. */
  onPart(path: string): void;
  disk?: Disk | undefined;
}

/** The wall clock may be stepped, so a schedule is looked at this often. */
const SCHEDULE_POLL_MS = 1000;
/** At a cut, sources that have been silent this long are forgotten. */
const FORGET_US = 60e6;

/** One session of the daemon, from `start` to `stop`: its schedule, its files, and its retries. */
export class Session {
  readonly #spec: SessionSpec;
  readonly #context: SessionContext;
  readonly #closing = new Set<Promise<void>>();
  #state: SessionState = 'stopped';
  #error: string | undefined;
  /** The source had a fixed length, and has ended. */
  #hasRunOut = false;
  #startsMs = Number.NaN;
  #totals: Totals = { packets: 0, bytes: 0, lost: 0, skipped: {} };
  #live: { loop: ReceiveLoop; segmenter: Segmenter<PartFile> } | undefined;
  #run: { stop: AbortController; done: Promise<void> } | undefined;
  /** Lets `start` return, once the first attempt has an outcome. */
  #settle = (): void => {};

  constructor(spec: SessionSpec, context: SessionContext) {
    this.#spec = spec;
    this.#context = context;
  }

  get status(): SessionStatus {
    const { loop, segmenter } = this.#live ?? {};
    const sources = loop?.recorder.senders.map((source) => sourceStatus(source, nowUs())) ?? [];
    const part = segmenter?.sink;
    const trouble = part?.failure?.message ?? loop?.trouble;
    const error = trouble ?? this.#error;
    const state = trouble ? 'failed' : part ? 'recording' : this.#state;
    return {
      name: this.#spec.name,
      source: this.#spec.source.name,
      state,
      error: state === 'failed' ? (error ?? null) : null,
      startsAt: state === 'scheduled' ? new Date(this.#startsMs).toJSON() : null,
      file: part ? relative(this.#context.directory, part.path) : null,
      queuedBytes: part?.queuedBytes ?? 0,
      ...addTotals(this.#totals, sources, loop?.recorder.counts),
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
    this.#hasRunOut = false;
    this.#run = { stop, done: this.#follow(stop.signal).finally(this.#settle) };
    await settled;
  }

  /** Returns once the session's last file has been passed to `onPart`. */
  async stop(): Promise<void> {
    const run = this.#run;
    run?.stop.abort();
    await run?.done;
    await Promise.all(this.#closing);
    if (this.#run !== run) return;
    this.#run = undefined;
    this.#state = 'stopped';
  }

  #enter(state: SessionState): void {
    this.#state = state;
    this.#settle();
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const spec = this.#spec;
    const { log } = this.#context;
    const schedule = isScheduled(spec) ? scheduleOf(spec, descriptionOf(spec.source).sessionLines) : undefined;
    const backoff = new Backoff();
    while (!signal.aborted) {
      const period = schedule ? schedule(Date.now()) : { startMs: 0 };
      if (!period || this.#hasRunOut) {
        log.info(period ? 'its source has ended' : 'its time is over');
        this.#enter('ended');
        return;
      }
      if (period.startMs > Date.now()) {
        if (period.startMs !== this.#startsMs) log.info(`waiting until ${new Date(period.startMs).toJSON()}`);
        this.#startsMs = period.startMs;
        this.#enter('scheduled');
        await wait(Math.min(period.startMs - Date.now(), SCHEDULE_POLL_MS), signal);
        continue;
      }
      try {
        await this.#record(schedule, signal);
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

  async #record(schedule: Schedule | undefined, stop: AbortSignal): Promise<void> {
    const spec = this.#spec;
    const { log } = this.#context;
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
      if ('camera' in spec.source) this.#settle();
      const input = await openSource(spec.source, { ...spec, log, watchesInterfaces: true, signal: stop });
      const segmenter = this.#segmenterFor(input);
      const loop = new ReceiveLoop(input, segmenter, {
        ...spec,
        log,
        onFailure,
        onEnd,
        warnsOfSilence: spec.when !== 'packets',
      });
      this.#live = { loop, segmenter };
      await loop.start();
      warnAbout(input.description, log);
      this.#error = undefined;
      this.#enter('listening');
      await whileActive(schedule, ended.signal);
    } finally {
      stop.removeEventListener('abort', onStop);
      await this.#live?.loop.stop();
      this.#totals = addTotals(this.status, []);
      this.#live = undefined;
    }
    if (failure) throw failure;
  }

  /** After a failure of the disk the sockets stay open, so that what is lost is counted, and a new file is tried later. */
  #segmenterFor({ description }: Input): Segmenter<PartFile> {
    const spec = this.#spec;
    const { directory, log, disk } = this.#context;
    const backoff = new Backoff();
    const open = (startUs: number): PartFile => {
      const path = join(directory, fileNameOf(spec.fileName, spec.name, wallClockAt(startUs) / 1000, spec.timeZone));
      const onFailure = (error: Error): void => {
        log.error(`${error.message}; retrying with a new file`);
        setTimeout(() => segmenter.sink === part && segmenter.cut(), backoff.next()).unref();
      };
      const onDropped = (packets: number): void => this.#countDropped(packets);
      const prepare = (): Promise<unknown> => mkdir(dirname(path), { recursive: true });
      const part: PartFile = new PartFile(path + PART_SUFFIX, {
        syncMs: spec.sync,
        mode: spec.mode,
        disk,
        onFailure,
        onDropped,
        prepare,
        takesFreeName: true,
      });
      return part;
    };
    const segmenter: Segmenter<PartFile> = new Segmenter(description, {
      ...spec,
      segmentMs: spec.segment,
      segmentBytes: spec.segmentSize,
      idleMs: spec.when === 'packets' ? spec.idle : undefined,
      records: [ownRecord('name', spec.name)],
      wallClockAt,
      onDropped: (packets) => this.#countDropped(packets),
      open,
      closed: (part) => this.#handOn(part),
    });
    return segmenter;
  }

  #countDropped(packets: number): void {
    if (this.#live) this.#live.loop.recorder.note('droppedByDisk', packets);
    else if (packets > 0) this.#totals = addTotals(this.#totals, [], { droppedByDisk: packets });
  }

  #handOn(part: PartFile): void {
    const closing = (async (): Promise<void> => {
      // The Recorder is still in the call that caused this cut, so wait for it to return before removing its sources.
      await Promise.resolve();
      const forgotten = this.#live?.loop.recorder.forgetIdle(nowUs() - FORGET_US - 1000 * this.#spec.buffer) ?? [];
      this.#totals = addTotals(
        this.#totals,
        forgotten.map((source) => sourceStatus(source, 0)),
      );
      await part.close();
      if (part.packets > 0) this.#context.onPart(part.path);
      else await part.discard();
    })().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}

async function whileActive(schedule: Schedule | undefined, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const period = schedule ? schedule(Date.now()) : { startMs: 0, endMs: Infinity };
    if (!period || period.startMs > Date.now()) return;
    await wait(Math.min(period.endMs - Date.now(), schedule ? SCHEDULE_POLL_MS : Infinity), signal);
  }
}

import { LIMITS } from '../../src/limits.js';
import type { SessionSpec } from '../config/schema.js';
import { ReceiveLoop, type ReceiveLoopEvents, type ReceiveLoopSettings } from '../input/receive-loop.js';
import type { Input } from '../input/source.js';
import { addTotals, NO_TOTALS, type SourceStatus, sourceStatus, type Totals } from '../input/totals.js';
import { type SessionContext, SessionFiles } from '../segments/session-files.js';
import { Backoff } from '../timers/backoff.js';
import { nowUs } from '../timers/clock.js';

/** At a cut, sources that have been silent this long are forgotten. */
const FORGET_US = 60e6;
/** The shorter time that applies while the limit on streams turns new sources away. */
const CROWDED_FORGET_US = 2e6;
/** Cuts that admit more sources come ever further apart, so that a flood makes no flood of files. */
const ROOM_INTERVAL_MS = { first: 2000, max: 60_000 } as const;

/** A session while its sockets or its camera are open: the way from its feed to its files. */
export class Reception {
  readonly loop: ReceiveLoop;
  readonly files: SessionFiles;
  readonly #context: SessionContext;
  #spec: SessionSpec;
  /** Of the sources that have been forgotten. */
  #forgotten: Totals = NO_TOTALS;
  /** How many packets had been turned away when sources were last forgotten. */
  #turnedAway = 0;
  readonly #roomBackoff = new Backoff(ROOM_INTERVAL_MS.first, ROOM_INTERVAL_MS.max);
  #nextRoomUs = -Infinity;
  #hadInputTrouble = false;

  constructor(
    input: Input,
    spec: SessionSpec,
    context: SessionContext,
    events: Pick<ReceiveLoopEvents, 'onFailure' | 'onEnd'>,
  ) {
    this.#spec = spec;
    this.#context = context;
    this.files = new SessionFiles(input.description, spec, context, {
      onDropped: (packets) => this.loop.recorder.note('droppedByDisk', packets),
      onCut: () => this.#forgetIdle(),
    });
    this.loop = new ReceiveLoop(input, this.files.segmenter, loopSettings(spec), {
      onFailure: events.onFailure,
      onEnd: events.onEnd,
      log: context.log,
      diskTrouble: () => this.files.trouble,
      onCheck: (timeUs) => {
        this.files.check();
        this.#logInputTrouble();
        this.#makeRoom(timeUs);
      },
    });
  }

  get report(): Totals & { sources: SourceStatus[] } {
    const { senders, counts } = this.loop.recorder;
    const timeUs = nowUs();
    const sources = senders.map((source) => sourceStatus(source, timeUs));
    return { ...addTotals(this.#forgotten, ...sources, { ...NO_TOTALS, skipped: counts }), sources };
  }

  /** What is going wrong now, the gravest first. */
  get trouble(): string | undefined {
    return this.files.trouble ?? this.#inputTrouble;
  }

  /** Takes new settings between two packets. */
  configure(spec: SessionSpec): void {
    this.#spec = spec;
    if (this.loop.configure(loopSettings(spec))) this.files.segmenter.cut();
    this.files.configure(spec);
  }

  async stop(): Promise<void> {
    this.#logInputTrouble();
    await this.loop.stop();
    await this.files.handedOn();
  }

  get #inputTrouble(): string | undefined {
    const { loss, silence } = this.loop.watchdog;
    return this.loop.trouble ?? loss ?? (silence?.hasSent ? silence.message : undefined);
  }

  /** Logs an error as the session becomes `failed`. The files log their own trouble. */
  #logInputTrouble(): void {
    const trouble = this.#inputTrouble;
    if (trouble && !this.#hadInputTrouble) this.#context.log.error(`failed: ${trouble}`);
    this.#hadInputTrouble = trouble !== undefined;
  }

  get #isCrowded(): boolean {
    const { counts, isFull } = this.loop.recorder;
    return isFull && (counts.overLimit ?? 0) > this.#turnedAway;
  }

  /** Sources that were last heard before this time have nothing left in the jitter buffer, and may be forgotten. */
  get #idleSinceUs(): number {
    const { mode, buffer } = this.#spec;
    return nowUs() - (this.#isCrowded ? CROWDED_FORGET_US : FORGET_US) - (mode === 'structure' ? 2000 * buffer : 0);
  }

  /** A file's streams are limited, so only a new file has room for new sources. */
  #makeRoom(timeUs: number): void {
    if (!this.#isCrowded || timeUs < this.#nextRoomUs) return;
    const sinceUs = this.#idleSinceUs;
    if (!this.loop.recorder.senders.some(({ lastSeenUs }) => lastSeenUs < sinceUs)) return;
    this.#nextRoomUs = timeUs + 1000 * this.#roomBackoff.next();
    this.#context.log.warn(`${LIMITS.streams} streams are the limit of a file; starting another without the idle ones`);
    if (this.files.segmenter.sink) this.files.segmenter.cutSoon();
    else this.#forgetIdle();
  }

  #forgetIdle(): void {
    const { recorder } = this.loop;
    const idle = recorder.forgetIdle(this.#idleSinceUs);
    this.#forgotten = addTotals(this.#forgotten, ...idle.map((source) => sourceStatus(source, 0)));
    this.#turnedAway = recorder.counts.overLimit ?? 0;
  }
}

function loopSettings(spec: SessionSpec): ReceiveLoopSettings {
  const { mode, buffer, clock, anyVersion, digits, feedback, feedbackPort } = spec;
  const maxSilenceMs = spec.when === 'packets' ? Infinity : spec.maxSilence;
  return { mode, buffer, clock, anyVersion, digits, feedback, feedbackPort, maxSilenceMs };
}

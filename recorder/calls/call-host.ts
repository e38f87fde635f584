/** What all ways in for calls share: their files, their clock, their counts and their faults. */
import type { Call } from '../../src/call.js';
import type { CallOptions } from '../../src/calls/call-recording.js';
import { sum } from '../../src/collections.js';
import { TICK_US } from '../../src/ingest/recorder.js';
import { counted, printable, shortened } from '../../src/text.js';
import type { CallFeedSpec, CallSettings } from '../config/call-feeds.js';
import { DropLogger } from '../input/drop-logger.js';
import { addTotals, NO_TOTALS, type Totals } from '../input/totals.js';
import { dropAdvice } from '../net/receivers.js';
import type { SessionContext } from '../segments/session-files.js';
import { nowUs, wallClockAt } from '../timers/clock.js';
import { Ticker } from '../timers/ticker.js';
import { HostedCall } from './hosted-call.js';
import { RepeatLogger } from './repeat-logger.js';
import type { CallStatus, FeedStatus } from './status.js';

/** A way in for calls. It asks its host to `open` each, hands it packets, ends it, and has the host `release` it. */
export interface CallFeed<Spec = CallFeedSpec> {
  /** Why it cannot receive, while it cannot. */
  readonly fault: string | undefined;
  /** Starts it, or gives it new settings. It does not throw: a failure is a `fault`, and is retried. */
  configure(spec: Spec): Promise<void>;
  /** Returns once all of its calls have been released. */
  close(): Promise<void>;
}

export interface HostContext {
  directory: string;
  /** A log for the feed, or for one of its calls. */
  logOf(name: string, callId?: string): SessionContext['log'];
  onPart(path: string, name: string): void;
}

const TICKER = new Ticker(TICK_US / 1000);
const TICKS_PER_CHECK = 10;
/** A call or a packet that there was no room for is a fault for this long, so that whoever polls sees it. */
const FULL_FAULT_US = 60e6;

export class CallHost {
  readonly #context: HostContext;
  /** With the function that stops each call's ticks. */
  readonly #calls = new Map<HostedCall, () => void>();
  readonly #counts = { begun: 0, refused: 0, empty: 0 };
  readonly #refusals = new RepeatLogger((message) => this.log.warn(message));
  readonly #dropLogger: DropLogger;
  #settings: CallSettings;
  #options: CallOptions;
  /** Of the calls that have ended. */
  #past: Totals = NO_TOTALS;
  #full: { cause: string; atUs: number } | undefined;
  #dropped: { advice: string; atUs: number } | undefined;

  constructor(settings: CallSettings, context: HostContext) {
    this.#context = context;
    this.#settings = settings;
    this.#options = optionsOf(settings);
    this.#dropLogger = new DropLogger(this.log, (counter) =>
      counter === 'droppedByKernel' ? (this.#dropped?.advice ?? dropAdvice(this.#settings.receiver)) : undefined,
    );
  }

  get log(): SessionContext['log'] {
    return this.logOf(undefined);
  }

  get status(): FeedStatus {
    const calls = this.list();
    return {
      name: this.#settings.name,
      calls: calls.length,
      ...this.#counts,
      ...addTotals(this.#past, ...calls),
      queuedBytes: sum(calls, ({ queuedBytes }) => queuedBytes),
    };
  }

  /** What is wrong now, a sentence each. */
  get faults(): string[] {
    const troubles = [...this.#calls.keys()].flatMap(({ trouble }) => trouble ?? []);
    const full = this.#full && nowUs() - this.#full.atUs < FULL_FAULT_US ? this.#full.cause : undefined;
    const advice = this.#dropped && nowUs() - this.#dropped.atUs < FULL_FAULT_US ? this.#dropped.advice : undefined;
    return [
      ...(troubles.length > 0 ? [`${counted(troubles.length, 'call')} cannot be recorded whole: ${troubles[0]}`] : []),
      ...(full ? [`calls have been refused: ${full}`] : []),
      ...(advice ? [`the kernel has dropped packets: ${advice}`] : []),
    ];
  }

  logOf(callId: string | undefined): SessionContext['log'] {
    return this.#context.logOf(this.#settings.name, callId && shortened(callId, 256));
  }

  /** For the calls that begin from now on. */
  configure(settings: CallSettings): void {
    this.#settings = settings;
    this.#options = optionsOf(settings);
  }

  open(call: Call): HostedCall {
    const { directory, onPart } = this.#context;
    const [{ name }, log] = [this.#settings, this.logOf(call.id)];
    const hosted = new HostedCall(call, this.#settings, this.#options, {
      directory,
      log,
      onPart: (path) => onPart(path, name),
    });
    let ticks = 0;
    const stopTicks = TICKER.add(() => {
      const timeUs = nowUs();
      hosted.recorder.advance(timeUs);
      if (++ticks % TICKS_PER_CHECK === 0) hosted.check(timeUs);
    });
    this.#calls.set(hosted, stopTicks);
    this.#counts.begun++;
    log.info('the call has begun');
    return hosted;
  }

  /** Takes a call that has ended. Returns once its file has been passed to `onPart`. */
  async release(hosted: HostedCall): Promise<void> {
    this.#calls.get(hosted)?.();
    await hosted.files.handedOn();
    const { status, call, log } = hosted;
    this.#calls.delete(hosted);
    this.#past = addTotals(this.#past, status);
    const ended = `the call has ended: ${call.endReason}`;
    if (status.packets > 0) return log.info(`${ended}; ${counted(status.packets, 'packet')}`);
    this.#counts.empty++;
    log.warn(`${ended}; no RTP was kept, so it has no file`);
  }

  /** Counts a call that is not recorded. `isFull` if only a limit kept it out. */
  refuse(callId: string, cause: string, isFull: boolean): void {
    this.#counts.refused++;
    if (isFull) this.#full = { cause, atUs: nowUs() };
    this.#refusals.note(`refused the call ${printable(shortened(callId))}: ${cause}`);
  }

  /** Counts packets that the kernel dropped before anyone could tell whose they were. */
  noteDrops(packets: number, advice: string): void {
    this.#past = addTotals(this.#past, { ...NO_TOTALS, skipped: { droppedByKernel: packets } });
    this.#dropped = { advice, atUs: nowUs() };
  }

  /** All calls in progress, or those with this Call-ID. */
  list(id?: string): CallStatus[] {
    return this.#find(id).map(({ status }) => status);
  }

  setPaused(id: string, isPaused: boolean): CallStatus[] {
    for (const hosted of this.#find(id)) {
      if (hosted.isPaused !== isPaused) hosted.log.info(isPaused ? 'recording is paused' : 'recording has resumed');
      hosted.setPaused(isPaused, nowUs());
    }
    return this.list(id);
  }

  /** Logs what has been dropped or refused. Call it about once a second, and with `Infinity` at the end. */
  report(timeUs: number): void {
    const present = [...this.#calls.keys()].map(({ recorder }) => ({ ...NO_TOTALS, skipped: recorder.counts }));
    this.#dropLogger.check(addTotals(this.#past, ...present).skipped, timeUs);
    this.#refusals.flush(timeUs);
  }

  #find(id: string | undefined): HostedCall[] {
    return [...this.#calls.keys()].filter(({ call }) => call.endedMs === null && (id ?? call.id) === call.id);
  }
}

/** Settings and a recording's options share their names, but for the buffer's. */
function optionsOf(settings: CallSettings): CallOptions {
  return { ...settings, bufferMs: settings.buffer, wallClockAt };
}

import { relative } from 'node:path';
import type { Call } from '../../src/call.js';
import { type CallOptions, CallRecording } from '../../src/calls/call-recording.js';
import { describeSessions } from '../../src/sdp/description.js';
import type { CallSettings } from '../config/call-feeds.js';
import { addTotals, NO_TOTALS, sourceStatus } from '../input/totals.js';
import { Watchdog } from '../input/watchdog.js';
import { type SessionContext, SessionFiles } from '../segments/session-files.js';
import { nowUs } from '../timers/clock.js';
import type { CallStatus } from './status.js';

/** A call's recording, on its way to a `.part` file. It keeps the settings that it began with. */
export class HostedCall extends CallRecording {
  readonly files: SessionFiles;
  readonly log: SessionContext['log'];
  readonly #name: string;
  readonly #context: SessionContext;
  readonly #watchdog: Watchdog;

  constructor(call: Call, settings: CallSettings, options: CallOptions, context: SessionContext) {
    const onDropped = (packets: number): void => this.recorder.note('droppedByDisk', packets);
    const files = new SessionFiles(describeSessions([]), settings, { ...context, call }, { onDropped, onCut() {} });
    super(call, files.segmenter, options);
    this.files = files;
    this.log = context.log;
    this.#name = settings.name;
    this.#context = context;
    this.#watchdog = new Watchdog(this.recorder, { whereIs: () => 'in the call' }, context.log, nowUs());
  }

  /** Why its packets are being lost, while they are. */
  get trouble(): string | undefined {
    return this.files.trouble ?? this.#watchdog.loss;
  }

  get status(): CallStatus {
    const { id, parties, startedMs, events } = this.call;
    const [part, timeUs] = [this.files.segmenter.sink, nowUs()];
    const sources = this.recorder.senders.map((source) => sourceStatus(source, timeUs));
    return {
      id,
      session: this.#name,
      parties,
      startedAt: new Date(startedMs).toJSON(),
      events,
      paused: this.isPaused,
      file: part ? relative(this.#context.directory, part.path) : null,
      queuedBytes: part?.queuedBytes ?? 0,
      error: this.trouble ?? null,
      ...addTotals(...sources, { ...NO_TOTALS, skipped: this.recorder.counts }),
      sources,
    };
  }

  /** Call it about once a second. Silence is no fault here, since a call's feed decides what it means. */
  check(timeUs: number): void {
    this.files.check();
    this.#watchdog.check(timeUs, Infinity);
  }
}

import { COUNTERS, type Counter, type Counts } from '../../src/asf-mapping/format.js';
import type { LiveSession } from '../../src/ingest/live.js';
import type { Recorder } from '../../src/ingest/recorder.js';
import { isRepairFormat } from '../../src/sdp/payload-format.js';
import type { Log } from '../log.js';
import type { Feed } from '../net/feed.js';
import { formatDuration } from '../settings/units.js';
import { describeCounts } from './drop-logger.js';
import { RejectedFlow } from './rejected-flow.js';

/** A loss is reported for this long after its last packet, so that whoever polls sees it. */
const LOSS_US = 10e6;
const FIRST_WARNING_US = 5e6;

/**
 * How many drops, less than `LOSS_US` apart, are a loss of media. One bad datagram may be anybody's. The disk's drops
 * are not here, since the file knows the cause and when it is over.
 */
const MIN_DROPS: Partial<Record<Counter, number>> = {
  droppedByKernel: 1,
  overLimit: 1,
  unauthentic: 10,
  malformed: 10,
};

export interface Silence {
  message: string;
  /** False if nothing has come since the start. */
  hasSent: boolean;
}

type Watched = Pick<Recorder, 'counts' | 'sessions' | 'lastRtpUs'>;

/** Notices that packets are being dropped, or that a source has stopped sending. It is told the time. */
export class Watchdog {
  /** Set while packets arrive and are not kept. */
  loss: string | undefined;
  silence: Silence | undefined;
  readonly #recorder: Watched;
  readonly #feed: Pick<Feed, 'whereIs' | 'expectsRtp'>;
  readonly #log: Log;
  readonly #startUs: number;
  /** For each counter, its latest run of drops. */
  readonly #runs = new Map<Counter, { from: number; to: number; lastUs: number }>();
  readonly #rejected = new RejectedFlow();
  /** The counts when RTP last came. Those since may explain a silence. */
  #countsWhenHeard: Counts = {};
  #heardUs = -Infinity;
  #hasWarned = false;

  constructor(recorder: Watched, feed: Pick<Feed, 'whereIs' | 'expectsRtp'>, log: Log, startUs: number) {
    this.#recorder = recorder;
    this.#feed = feed;
    this.#log = log;
    this.#startUs = startUs;
  }

  /** Where the sessions that have sent nothing should have come from; undefined if there are none. */
  get unheard(): string | undefined {
    const { sessions } = this.#recorder;
    const isUnheard = (index: number): boolean => sessions[index]?.lastRtpUs === undefined;
    const awaited = sessions.every(({ index }) => isUnheard(index)) ? sessions : this.#expected(sessions);
    const unheard = awaited.filter(
      ({ index, description }) => isUnheard(index) && isUnheard(description.duplicates ?? index),
    );
    return unheard.length > 0 ? this.#whereAre(unheard) : undefined;
  }

  /** `maxSilenceMs` is `Infinity` where silence is expected. */
  check(nowUs: number, maxSilenceMs: number): void {
    this.loss = this.#findLoss(nowUs);
    const [before, heardUs] = [this.silence, this.#heardUs];
    this.silence = this.#findSilence(nowUs, maxSilenceMs);
    if (this.silence && (this.silence.hasSent ? !before?.hasSent : !before && !this.#hasWarned)) {
      this.#log.warn(this.silence.message);
      this.#hasWarned = true;
    } else if (before && !this.silence && this.#heardUs > heardUs) {
      this.#log.info('RTP is arriving');
    }
    if (this.#hasWarned || maxSilenceMs === Infinity || nowUs - this.#startUs < FIRST_WARNING_US) return;
    this.#hasWarned = true;
    if (this.unheard) this.#log.warn(this.#explained(`no RTP yet ${this.unheard}`));
  }

  #findLoss(nowUs: number): string | undefined {
    const causes: string[] = [];
    for (const [name, min] of Object.entries(MIN_DROPS) as [Counter, number][]) {
      const count = this.#recorder.counts[name];
      if (count === undefined) continue;
      const run = this.#runs.get(name) ?? { from: 0, to: 0, lastUs: nowUs };
      if (nowUs - run.lastUs >= LOSS_US) run.from = run.to;
      if (count > run.to) Object.assign(run, { to: count, lastUs: nowUs });
      this.#runs.set(name, run);
      if (run.to - run.from >= min) causes.push(COUNTERS[name]);
    }
    const rejected = this.#rejected.check(this.#recorder.counts, this.#recorder.lastRtpUs ?? -Infinity, nowUs);
    if (rejected.length > 0) causes.push(`all that arrives is ${rejected.join(' or ')}`);
    return causes.length > 0 ? `packets are being lost: ${causes.join('; ')}` : undefined;
  }

  #findSilence(nowUs: number, maxSilenceMs: number): Silence | undefined {
    const { sessions, counts } = this.#recorder;
    const heard = sessions.filter(({ lastRtpUs }) => lastRtpUs !== undefined);
    const heardUs = this.#recorder.lastRtpUs ?? -Infinity;
    if (heardUs > this.#heardUs) [this.#heardUs, this.#countsWhenHeard] = [heardUs, { ...counts }];
    const isStale = (lastUs: number): boolean => nowUs - lastUs >= maxSilenceMs * 1000;
    const hasSent = heard.length > 0;
    const silent = hasSent ? this.#expected(heard).filter(({ lastRtpUs = 0 }) => isStale(lastRtpUs)) : sessions;
    const isSilent = hasSent ? isStale(heardUs) || silent.some(isContinuous) : isStale(this.#startUs);
    if (!isSilent || silent.length === 0) return undefined;
    const what = hasSent ? `no RTP for ${formatDuration(maxSilenceMs)}` : 'no RTP yet';
    return { hasSent, message: this.#explained(`${what} ${this.#whereAre(silent)}`) };
  }

  #expected(sessions: readonly LiveSession[]): LiveSession[] {
    return sessions.filter(({ index }) => this.#feed.expectsRtp?.(index) ?? true);
  }

  #whereAre(sessions: readonly LiveSession[]): string {
    return this.#feed.whereIs(new Set(sessions.map(({ index }) => index)));
  }

  /** Adds what has come instead of RTP. */
  #explained(message: string): string {
    const since = Object.entries(this.#recorder.counts)
      .map(([name, count]) => [name, count - (this.#countsWhenHeard[name as Counter] ?? 0)] as const)
      .filter(([, count]) => count > 0);
    return [message, ...describeCounts(Object.fromEntries(since))].join('; ');
  }
}

/** Retransmissions, text, metadata, and sound with comfort noise come only when there is something to send. */
function isContinuous({ description: { media, formats } }: LiveSession): boolean {
  const isRepair = formats.length > 0 && formats.every(isRepairFormat);
  return (media === 'audio' || media === 'video') && !isRepair && !formats.some(({ encoding }) => encoding === 'CN');
}

import { join } from 'node:path';
import { parityRecords } from '../../src/asf-mapping/integrity-records.js';
import { ownRecord, payloadRecords } from '../../src/asf-mapping/records.js';
import type { Call } from '../../src/call.js';
import type { Disk } from '../../src/io/file.js';
import type { SessionDescription } from '../../src/sdp/description.js';
import { Segmenter, type SegmentOptions } from '../../src/writer/segmenter.js';
import { fileNameOf } from '../config/names.js';
import type { NamedSettings } from '../config/schema.js';
import { PART_SUFFIX, PartFile } from '../disk/part-file.js';
import type { Log } from '../log.js';
import { wallClockAt } from '../timers/clock.js';

export interface SessionContext {
  directory: string;
  log: Log & { error(message: string): void };
  /** A `.part` file is complete, and on the disk. */
  onPart(path: string): void;
  disk?: Disk | undefined;
  /** The call that the files are of, for their names. */
  call?: Call;
}

export interface FileEvents {
  onDropped(packets: number): void;
  /** A file has ended, and no packet has gone into the next. */
  onCut(): void;
}

/** After a failure of the disk, a new file is tried this often. Each second of waiting is a second lost. */
const RETRY_MS = 1000;
/** A failure is over after this long even if no packets have come to show it. */
const FAILURE_MS = 10_000;

/**
 * One session's `.part` files, from their names to their hand-over. After a failure of the disk the sockets stay open,
 * so that what is lost is counted, and a new file is tried until one can be written.
 */
export class SessionFiles {
  readonly segmenter: Segmenter<PartFile>;
  readonly #context: SessionContext;
  readonly #events: FileEvents;
  readonly #closing = new Map<PartFile, Promise<void>>();
  #spec: NamedSettings;
  #last: { path: string; part: PartFile } | undefined;
  /** The last failure, until a later file has taken packets. */
  #failure: { message: string; cause: string; atMs: number } | undefined;
  #stall: string | undefined;
  /** A new file takes packets at once after a truncation, so that is reported for longer, for whoever polls. */
  #truncation: { message: string; atMs: number } | undefined;

  constructor(description: SessionDescription, spec: NamedSettings, context: SessionContext, events: FileEvents) {
    this.#spec = spec;
    this.#context = context;
    this.#events = events;
    this.segmenter = new Segmenter(description, this.#options());
  }

  /** Why packets do not reach the disk, while they do not. */
  get trouble(): string | undefined {
    return this.#failure?.message ?? this.#stall ?? this.#truncation?.message;
  }

  /** The length and size of a segment apply to the open file, and the other settings from the next. */
  configure(spec: NamedSettings): void {
    this.#spec = spec;
    this.segmenter.configure(this.#options());
  }

  /** Looks at how the disk is doing. Call it about once a second. */
  check(): void {
    const { log } = this.#context;
    const { sink } = this.segmenter;
    const stall = [...this.#closing.keys(), sink].find((part) => part?.stall)?.stall;
    if (stall && !this.#stall) log.error(stall);
    const hadTrouble = this.trouble !== undefined;
    this.#stall = stall;
    const isWriting = sink !== undefined && !sink.failure && sink.packets > 0;
    if (isWriting || performance.now() - (this.#failure?.atMs ?? 0) >= FAILURE_MS) this.#failure = undefined;
    if (performance.now() - (this.#truncation?.atMs ?? 0) >= FAILURE_MS) this.#truncation = undefined;
    if (hadTrouble && isWriting && !this.trouble) log.info('packets are reaching the disk again');
  }

  /** Returns once every file that has ended has been passed to `onPart`. */
  async handedOn(): Promise<void> {
    await Promise.all(this.#closing.values());
  }

  #options(): SegmentOptions<PartFile> {
    const spec = this.#spec;
    return {
      mode: spec.mode,
      rtcp: spec.rtcp,
      clock: spec.clock,
      mix: spec.mix,
      mixerCopies: spec.mixerCopies,
      segmentMs: spec.segment,
      segmentBytes: spec.segmentSize,
      idleMs: spec.when === 'packets' ? spec.idle : undefined,
      records: [ownRecord('name', spec.name), ...payloadRecords(spec.payload), ...parityRecords(spec.parity)],
      wallClockAt,
      onDropped: this.#events.onDropped,
      open: (startUs) => this.#open(startUs),
      closed: (part) => this.#handOn(part),
    };
  }

  #open(startUs: number): PartFile {
    const { fileName, name, timeZone, sync, mode } = this.#spec;
    const { directory, log, disk, call } = this.#context;
    const path = join(directory, fileNameOf(fileName, name, wallClockAt(startUs) / 1000, timeZone, call));
    const part: PartFile = new PartFile(path + PART_SUFFIX, {
      syncMs: sync,
      mode,
      disk,
      makesDirectory: true,
      takesFreeName: true,
      firstNumber: this.#nextNumber(path),
      onFailure: (error) => (part.wasTruncated ? this.#onTruncated(part, error) : this.#onFailure(part, error)),
      onDropped: this.#events.onDropped,
      onRemoved: (message) => log.error(message),
      onMoved: (message) => {
        log.warn(message);
        if (this.segmenter.sink === part) this.segmenter.cutSoon();
      },
    });
    this.#last = { path, part };
    return part;
  }

  /** A number is not used again, since `onSegment` may have moved the file that had it to where this one will go. */
  #nextNumber(path: string): number {
    if (this.#last?.path !== path) return 1;
    const { number, failure, packets } = this.#last.part;
    return failure && packets === 0 ? number : number + 1;
  }

  /** A failure that repeats is logged once. */
  #onFailure(part: PartFile, { message }: Error): void {
    const cause = message.slice(message.lastIndexOf(': '));
    if (cause !== this.#failure?.cause) this.#context.log.error(`${message}; retrying with a new file`);
    this.#failure = { message, cause, atMs: performance.now() };
    setTimeout(() => this.segmenter.sink === part && this.segmenter.cut(), RETRY_MS).unref();
  }

  #onTruncated(part: PartFile, { message }: Error): void {
    this.#context.log.error(message);
    this.#truncation = { message, atMs: performance.now() };
    if (this.segmenter.sink === part) this.segmenter.cut();
  }

  #handOn(part: PartFile): void {
    const close = async (): Promise<void> => {
      // The Recorder is still in the call that caused this cut.
      await Promise.resolve();
      this.#events.onCut();
      await part.close();
      if (part.packets === 0) return part.discard();
      if (!part.failure && this.#failure && !this.segmenter.sink?.failure) this.#failure = undefined;
      this.#context.onPart(part.path);
    };
    this.#closing.set(
      part,
      close().finally(() => this.#closing.delete(part)),
    );
  }
}

import { setTimeout } from 'node:timers/promises';
import { messageOf } from '../../../src/errors.js';
import type { Span } from '../../../src/io/span.js';
import type { MirrorSpec } from '../../config/call-feeds.js';
import { BLOCK_TIMEOUT_MS, type FrameHandler, PacketRing } from '../../net/ring/packet-ring.js';
import { nowUs, wallClockAt } from '../../timers/clock.js';
import type { CallHost } from '../call-host.js';

/** Times are on the clock of `nowUs`, and never go back. Neither method may throw. */
export interface FrameSink {
  /** The frame is borrowed. */
  receive(link: number, frame: Span, timeUs: number): void;
  /** Every frame up to this time has been given. */
  advance(timeUs: number): void;
}

const CHECK_INTERVAL_MS = 500;
/** After this much, timers, files and the API get a turn. */
const MAX_BYTES_PER_TURN = 1024 * 1024;
/** How long a frame may stay in a block that the kernel has not handed over. Its timer can take two periods. */
const HANDOVER_MS = 3 * BLOCK_TIMEOUT_MS;
/** A smaller change between the two clocks is only the rounding of `Date`. */
const CLOCK_STEP_US = 2000;
const DROP_ADVICE = 'the ring was full; raise "ringSize", give the process more CPU time, or mirror less traffic';

/** Keeps a ring open on an interface that may be missing, go down, or be replaced. */
export class MirrorPort {
  fault: string | undefined;
  readonly #spec: Pick<MirrorSpec, 'interface' | 'ringSize'>;
  readonly #host: CallHost;
  readonly #sink: FrameSink;
  readonly #timers = [
    setInterval(() => this.#poll(), BLOCK_TIMEOUT_MS),
    setInterval(() => this.#check(), CHECK_INTERVAL_MS),
  ];
  #ring: PacketRing | undefined;
  #nextTurn: NodeJS.Immediate | undefined;
  /** The wall clock at the zero of `nowUs`. */
  #originUs = wallClockAt(0);
  #timeUs = nowUs();

  constructor(spec: Pick<MirrorSpec, 'interface' | 'ringSize'>, host: CallHost, sink: FrameSink) {
    this.#spec = spec;
    this.#host = host;
    this.#sink = sink;
    this.fault = this.#open();
    this.#report();
  }

  /** Returns once all that had arrived has been given to the sink. */
  async close(): Promise<void> {
    await setTimeout(HANDOVER_MS);
    for (const timer of this.#timers) clearInterval(timer);
    clearImmediate(this.#nextTurn);
    this.#closeRing();
  }

  #poll(): void {
    clearImmediate(this.#nextTurn);
    const startUs = nowUs();
    if (this.#read(MAX_BYTES_PER_TURN)) {
      this.#timeUs = Math.max(this.#timeUs, startUs - 1000 * HANDOVER_MS);
      this.#sink.advance(this.#timeUs);
    } else {
      this.#nextTurn = setImmediate(() => this.#poll());
    }
  }

  /** True if nothing more waits. */
  #read(maxBytes?: number): boolean {
    const originUs = wallClockAt(0);
    if (Math.abs(originUs - this.#originUs) > CLOCK_STEP_US) this.#originUs = originUs;
    return this.#ring?.read(this.#onFrame, maxBytes) ?? true;
  }

  readonly #onFrame: FrameHandler = (link, frame, stampUs) => {
    const timeUs = stampUs - this.#originUs;
    // A stamp from before the wall clock was stepped can be anywhere, so a leap is held to the present.
    if (timeUs > this.#timeUs)
      this.#timeUs = timeUs - this.#timeUs > CLOCK_STEP_US ? Math.min(timeUs, nowUs()) : timeUs;
    this.#sink.receive(link, frame, this.#timeUs);
  };

  #check(): void {
    this.#countDrops();
    if (this.#ring && !this.#ring.socket.isBound) this.#closeRing();
    const fault = this.#open();
    if (fault === this.fault) return;
    this.fault = fault;
    this.#report();
  }

  /** Returns why no frames can come, if none can. */
  #open(): string | undefined {
    try {
      this.#ring ??= new PacketRing(this.#spec.interface, this.#spec.ringSize);
      return this.#ring.socket.linkFault;
    } catch (error) {
      return messageOf(error);
    }
  }

  #report(): void {
    if (this.fault) this.#host.log.error(`${this.fault}; retrying`);
    else this.#host.log.info(`following calls on ${this.#spec.interface}`);
  }

  #countDrops(): void {
    const drops = this.#ring?.socket.takeDrops();
    if (drops) this.#host.noteDrops(drops, DROP_ADVICE);
  }

  #closeRing(): void {
    this.#read();
    this.#countDrops();
    this.#ring?.close();
    this.#ring = undefined;
  }
}

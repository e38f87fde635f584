import type { Call } from '../../../src/call.js';
import { CallFollower, MAX_FOLLOWED_CALLS } from '../../../src/calls/follower.js';
import { messageOf } from '../../../src/errors.js';
import type { Span } from '../../../src/io/span.js';
import { FrameDecoder } from '../../../src/pcap/layers.js';
import { counted } from '../../../src/text.js';
import type { MirrorSpec } from '../../config/call-feeds.js';
import { wallClockAt } from '../../timers/clock.js';
import type { CallFeed, CallHost } from '../call-host.js';
import type { HostedCall } from '../hosted-call.js';
import { RepeatLogger } from '../repeat-logger.js';
import { type FrameSink, MirrorPort } from './port.js';

const STOPPED = 'the recorder stopped';
const STRAYS_INTERVAL_US = 60e6;

/** Follows the calls that an interface overhears. */
export class MirrorFeed implements CallFeed<MirrorSpec>, FrameSink {
  readonly #host: CallHost;
  readonly #follower: CallFollower;
  readonly #decoder = new FrameDecoder((datagram) => this.#follower.add(datagram));
  readonly #recorded = new Map<Call, HostedCall>();
  readonly #ending = new Set<Promise<void>>();
  readonly #bugs = new RepeatLogger((message) => this.#host.log.error(message));
  /** Set before anything is heard. */
  #spec!: MirrorSpec;
  #port: MirrorPort | undefined;
  #strays = { packets: 0, loggedUs: -Infinity };

  constructor(host: CallHost) {
    this.#host = host;
    this.#follower = new CallFollower({
      wallClockAt,
      open: (call) => this.#open(call),
      ended: (call) => this.#release(call),
      onRefusal: (callId) => host.refuse(callId, `${MAX_FOLLOWED_CALLS} calls are being followed already`, true),
    });
  }

  get fault(): string | undefined {
    return this.#port?.fault;
  }

  /** Calls in progress go on, on another interface too if their packets are there. */
  async configure(spec: MirrorSpec): Promise<void> {
    const isSamePort = this.#port && spec.interface === this.#spec.interface && spec.ringSize === this.#spec.ringSize;
    this.#spec = spec;
    this.#follower.timeouts = { idleMs: spec.idle, holdMs: spec.maxHold };
    if (isSamePort) return;
    await this.#port?.close();
    this.#port = new MirrorPort(spec, this.#host, this);
  }

  async close(): Promise<void> {
    await this.#port?.close();
    for (const warning of this.#decoder.end()) this.#host.log.warn(warning);
    this.#follower.end(STOPPED);
    this.#reportStrays(Infinity);
    this.#bugs.flush(Infinity);
    await Promise.all(this.#ending);
  }

  receive(link: number, frame: Span, timeUs: number): void {
    try {
      this.#decoder.decode(link, frame, timeUs);
    } catch (error) {
      this.#onBug(error);
    }
  }

  advance(timeUs: number): void {
    try {
      this.#decoder.advance(timeUs);
      this.#follower.advance(timeUs);
    } catch (error) {
      this.#onBug(error);
    }
    this.#reportStrays(timeUs);
    this.#bugs.flush(timeUs);
  }

  #open(call: Call): HostedCall | undefined {
    const { maxCalls } = this.#spec;
    if (this.#recorded.size >= maxCalls) {
      this.#host.refuse(call.id, `"maxCalls" is ${maxCalls}`, true);
      return undefined;
    }
    const hosted = this.#host.open(call);
    this.#recorded.set(call, hosted);
    return hosted;
  }

  /** A call with no media is not reported, since on a trunk most attempts end that way. */
  #release(call: Call): void {
    const hosted = this.#recorded.get(call);
    if (!hosted) return;
    this.#recorded.delete(call);
    const released: Promise<void> = this.#host.release(hosted).finally(() => this.#ending.delete(released));
    this.#ending.add(released);
  }

  #reportStrays(timeUs: number): void {
    const { packets } = this.#follower.strays;
    if (packets === this.#strays.packets || timeUs - this.#strays.loggedUs < STRAYS_INTERVAL_US) return;
    this.#host.log.warn(
      `left out ${counted(packets - this.#strays.packets, 'RTP packet')} of no known call; its SIP came earlier, is encrypted, or is not mirrored`,
    );
    this.#strays = { packets, loggedUs: timeUs };
  }

  /** A bug that one frame finds must not end the other calls. */
  #onBug(error: unknown): void {
    this.#bugs.note(`a frame could not be handled: ${messageOf(error)}`);
  }
}

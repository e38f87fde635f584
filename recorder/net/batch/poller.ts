/**
 * Polls a thread's sockets every few milliseconds instead of waking for each packet. Arrival times stay accurate,
 * because the kernel timestamps each packet.
 */
import { clamp, entry } from '../../../src/collections.js';
import type { Origin } from '../../../src/ingest/live.js';
import { Writer } from '../../../src/io/writer.js';
import { nowUs } from '../../timers/clock.js';
import type { Delivery } from '../receiver.js';
import { libc } from './libc.js';
import { Slots } from './slots.js';
import { endpointOf, wordsOf } from './socket.js';

const SLOTS = 256;
/** With thousands of slow sockets, a longer wait lets one call take several packets from each. */
const INTERVAL_MS = { min: 4, usual: 16, max: 150, perSocket: 0.1 } as const;
/**
 * How fast a socket's buffer may fill, which bounds the wait: by a burst of 200 Mbit/s, such as a keyframe, and for a busy
 * socket by ten times that. Waking costs as much as a hundred packets do, so a large buffer is worth using.
 */
const BUFFER_BYTES_PER_MS = { burst: 48 * 1024, busy: 480 * 1024 } as const;
/**
 * A socket that gets at least this many packets in a polling round, at this rate or more, is polled at the shortest
 * interval.
 */
const BUSY = { packets: 16, perUs: 200e-6 } as const;
/** Each step of opening or writing a file needs a turn of the event loop, so a long round is taken in several. */
const RECORDINGS_PER_TURN = 100;
/** Under overload each turn is long, so a round that is late takes more in each. Taking all would starve the writes. */
const LATE_ROUND = { us: 500_000, recordingsPerTurn: 300 } as const;
/** A flood on one session must leave time for the others. */
const MAX_ROUNDS = 64;
const MAX_EVENTS = 65_536;
/** `struct epoll_event` is packed on x64 alone. */
const EVENT = process.arch === 'x64' ? { dataAt: 4, bytes: 12 } : { dataAt: 8, bytes: 16 };
const EPOLL = { closeOnExec: 0x8_0000, add: 1, readable: 1 } as const;
/** A larger change between the two clocks is a step of the wall clock, and a smaller one the noise of reading them. */
const CLOCK_STEP_US = 200;

export interface Watched {
  descriptor: number;
  delivery: Delivery;
  origin: Origin;
  /** The sender's raw socket address as 32-bit words, to detect cheaply when `origin` must change. */
  name: Int32Array;
  lastUs: number;
  /** The packets received since the last polling round ended. */
  packets: number;
  /** Packets have come since the drops were last asked for. */
  isActive: boolean;
}

/** The sockets of each recording. */
export const byDelivery = new WeakMap<Delivery, Set<Watched>>();

export class Poller {
  readonly #libc = libc();
  readonly #epoll = this.#libc.check(this.#libc.epollCreate(EPOLL.closeOnExec), 'epoll_create1');
  readonly #events = this.#libc.allocate(MAX_EVENTS * EVENT.bytes);
  readonly #time = this.#libc.allocate(16);
  readonly #slots = new Slots(SLOTS);
  readonly #watched = new Map<number, Watched>();
  readonly #owners: Watched[] = [];
  readonly #baseSeconds = Math.floor(Date.now() / 1000);
  /** Added to the kernel's stamp, it gives the time by `nowUs`. */
  #offsetUs = Infinity;
  /** The earliest arrival time allowed. Kernel timestamps from before a step of the wall clock cannot be converted. */
  #floorUs = 0;
  #polledUs = 0;
  #minIntervalMs: number = INTERVAL_MS.usual;
  #maxIntervalMs: number = INTERVAL_MS.max;
  /** The recordings that are read between the rounds too. */
  readonly #busy = new Set<Delivery>();
  /** The ready sockets that this round has not read yet, grouped by recording. */
  #unread: Watched[][] = [];
  #timer: NodeJS.Timeout | undefined;

  add(socket: Watched, bufferBytes: number): void {
    const { burst, busy } = BUFFER_BYTES_PER_MS;
    this.#minIntervalMs = clamp(Math.floor(bufferBytes / busy), INTERVAL_MS.min, this.#minIntervalMs);
    this.#maxIntervalMs = clamp(Math.floor(bufferBytes / burst), INTERVAL_MS.min, this.#maxIntervalMs);
    const event = new Writer()
      .u32(EPOLL.readable)
      .zeros(EVENT.dataAt - 4)
      .u64(socket.descriptor).written;
    this.#libc.check(this.#libc.epollControl(this.#epoll, EPOLL.add, socket.descriptor, event), 'epoll_ctl');
    this.#watched.set(socket.descriptor, socket);
    if (!this.#timer) this.#schedule();
  }

  /** Delivers what is still queued on `siblings`, then closes the socket. */
  remove(socket: Watched, siblings: Watched[]): void {
    this.#readClocks();
    this.#drain(siblings);
    this.#watched.delete(socket.descriptor);
    this.#busy.delete(socket.delivery);
    this.#libc.close(socket.descriptor);
    if (this.#watched.size > 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  get #intervalMs(): number {
    return clamp(Math.round(this.#watched.size * INTERVAL_MS.perSocket), this.#minIntervalMs, this.#maxIntervalMs);
  }

  /** The wait starts when a round is over, so that however long rounds take, there is time left for the disk's work. */
  #schedule(): void {
    const waitMs = this.#unread.length > 0 ? 1 : this.#busy.size > 0 ? this.#minIntervalMs : this.#intervalMs;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#readClocks();
      this.#takeTurn();
      if (this.#watched.size > 0 && !this.#timer) this.#schedule();
    }, waitMs);
  }

  #takeTurn(): void {
    if (this.#intervalMs > this.#minIntervalMs && this.#busy.size > 0) {
      for (const delivery of this.#busy) this.#drain([...(byDelivery.get(delivery) ?? [])]);
      if (this.#unread.length === 0 && nowUs() - this.#polledUs < 1000 * this.#intervalMs) return;
    }
    if (this.#unread.length === 0) this.#unread = this.#findReady();
    const count = nowUs() - this.#polledUs > LATE_ROUND.us ? LATE_ROUND.recordingsPerTurn : RECORDINGS_PER_TURN;
    for (const sockets of this.#unread.splice(0, count))
      this.#drain(sockets.filter((socket) => this.#watched.get(socket.descriptor) === socket));
    if (this.#unread.length === 0) this.#endRound();
  }

  /** The sockets that hold packets, by recording. */
  #findReady(): Watched[][] {
    const count = this.#libc.epollWait(this.#epoll, this.#events.address, MAX_EVENTS, 0);
    const ready = new Map<Delivery, Watched[]>();
    for (let i = 0; i < count; i++) {
      const socket = this.#watched.get(this.#events.view.getInt32(i * EVENT.bytes + EVENT.dataAt, true));
      if (socket) entry(ready, socket.delivery, () => []).push(socket);
    }
    return [...ready.values()];
  }

  #endRound(): void {
    const endUs = nowUs();
    const min = Math.max(BUSY.packets, (endUs - this.#polledUs) * BUSY.perUs);
    this.#busy.clear();
    for (const socket of this.#watched.values()) {
      if (socket.packets >= min) this.#busy.add(socket.delivery);
      socket.packets = 0;
    }
    this.#polledUs = endUs;
  }

  #readClocks(): void {
    const beforeUs = nowUs();
    this.#libc.clockGetTime(0, this.#time.address);
    const { view } = this.#time;
    const offsetUs =
      beforeUs - (view.getUint32(0, true) - this.#baseSeconds) * 1e6 - Math.floor(view.getUint32(8, true) / 1000);
    const wasInterrupted = nowUs() - beforeUs > CLOCK_STEP_US / 2 && Number.isFinite(this.#offsetUs);
    if (wasInterrupted || Math.abs(offsetUs - this.#offsetUs) <= CLOCK_STEP_US) return;
    this.#offsetUs = offsetUs;
    this.#floorUs = this.#polledUs;
  }

  /** One recording's sockets are read together and merged by their stamps, so that the file keeps the order of arrival. */
  #drain(ready: Watched[]): void {
    const slots = this.#slots;
    for (let round = 0, waiting = ready; waiting.length > 0 && round < MAX_ROUNDS; round++) {
      const share = Math.max(1, Math.floor(SLOTS / waiting.length));
      const unfinished: Watched[] = [];
      let filled = 0;
      for (const socket of waiting) {
        const count =
          filled + share <= SLOTS
            ? this.#libc.recvmmsg(socket.descriptor, slots.headerOf(filled), share, 0, null)
            : undefined;
        if (count === undefined) unfinished.unshift(socket);
        else if (count === share) unfinished.push(socket);
        for (let i = 0; i < (count ?? 0); i++) this.#owners[filled++] = socket;
      }
      const latestUs = nowUs();
      if (waiting.length === 1) for (let slot = 0; slot < filled; slot++) this.#deliver(slot, latestUs);
      else for (const slot of this.#byArrival(filled)) this.#deliver(slot, latestUs);
      waiting = unfinished;
    }
  }

  #byArrival(filled: number): number[] {
    const times = Array.from({ length: filled }, (_, slot) => this.#slots.arrivalUsOf(slot, this.#baseSeconds));
    return [...times.keys()].sort((a, b) =>
      this.#owners[a] === this.#owners[b] ? a - b : (times[a] as number) - (times[b] as number),
    );
  }

  #deliver(slot: number, latestUs: number): void {
    const slots = this.#slots;
    const socket = this.#owners[slot] as Watched;
    if (!slots.isFrom(slot, socket.name)) {
      const name = slots.nameOf(slot);
      const { address, port } = endpointOf(name);
      socket.origin = { session: socket.origin.session, channel: socket.origin.channel, address, port };
      socket.name = wordsOf(name);
    }
    const arrivalUs = clamp(
      slots.arrivalUsOf(slot, this.#baseSeconds) + this.#offsetUs,
      Math.max(socket.lastUs, this.#floorUs),
      latestUs,
    );
    socket.lastUs = arrivalUs;
    socket.packets++;
    socket.isActive = true;
    socket.delivery.receive(slots.take(slot), arrivalUs, socket.origin);
  }
}

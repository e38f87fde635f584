import { entry, Queue } from '../../collections.js';
import { sequenceDelta, sourceKey, timestampDelta } from '../../rtp/packet.js';
import { type Candidate, MAX_HELD_BYTES, OVERHEAD_BYTES, type Timed } from './traits.js';

/** How far a packet is moved in time to take its place in the sequence. */
const MAX_MOVE_US = 2e6;
/** What a stream whose clock rate is not known is taken to have. */
const USUAL_RATE_HZ = 90_000;

interface Held<T extends Timed> {
  candidate: Candidate<T>;
  isDue: boolean;
  /** By copy: the held packets of its source. */
  queues: (Queue<Held<T>> | undefined)[];
}

/**
 * Two recorders have different jitter, so by its time alone a packet that fills a hole would often land beside the hole.
 * This moves it in between its neighbours. The packets of one copy keep their order, and those of copy 0 their times.
 */
export class Sequencer<T extends Timed> {
  readonly #take: (candidate: Candidate<T>, timeUs: number) => void;
  readonly #held = new Queue<Held<T>>();
  readonly #sources = new Map<number, Held<T>['queues']>();
  #bytes = 0;

  constructor(take: (candidate: Candidate<T>, timeUs: number) => void) {
    this.#take = take;
  }

  /** In the order of time. */
  push(candidate: Candidate<T>): void {
    const { rtp, copy, packet, bytes } = candidate;
    const queues = entry(this.#sources, rtp ? sourceKey(rtp.stream) : -1, () => []);
    const held = { candidate, isDue: false, queues };
    queues[copy] ??= new Queue();
    queues[copy].push(held);
    this.#held.push(held);
    this.#bytes += bytes + OVERHEAD_BYTES;
    this.release(packet.timeUs - MAX_MOVE_US);
  }

  release(untilUs: number): void {
    for (let held = this.#held.first; held; held = this.#held.first) {
      const { copy, seenUs, bytes } = held.candidate;
      const timeUs = seenUs[copy] as number;
      if (timeUs >= untilUs && this.#bytes <= MAX_HELD_BYTES) return;
      this.#held.shift();
      this.#bytes -= bytes + OVERHEAD_BYTES;
      held.isDue = true;
      for (let next = nextOf(held.queues); next; next = nextOf(held.queues)) {
        held.queues[next.copy]?.shift();
        this.#take(next, timeUs);
      }
    }
  }
}

/** A packet that is due waits for those of lower copies that precede it, and takes along those of higher copies. */
function nextOf<T extends Timed>(queues: Held<T>['queues']): Candidate<T> | undefined {
  const heads = queues.flatMap((queue) => queue?.first ?? []);
  const isBefore = (held: Held<T>) => (other: Held<T>) => precedes(other.candidate, held.candidate);
  let next = heads.find((held, i) => held.isDue && !heads.slice(0, i).some(isBefore(held)));
  if (!next) return undefined;
  for (const other of heads.slice(heads.indexOf(next) + 1)) if (isBefore(next)(other)) next = other;
  return next.candidate;
}

/** Sequence numbers say nothing across a restart, which the timestamps show, or a copy that has both packets. */
function precedes(a: Candidate<Timed>, b: Candidate<Timed>): boolean {
  if (!a.rtp || !b.rtp || sequenceDelta(a.rtp.sequence, b.rtp.sequence) >= 0) return false;
  const ticks = Math.abs(timestampDelta(a.rtp.timestamp, b.rtp.timestamp));
  const apartUs = Math.abs((a.seenUs[a.copy] as number) - (b.seenUs[b.copy] as number));
  return (
    Math.max(apartUs, (ticks * 1e6) / (a.rtp.stream.rate?.nominalHz ?? USUAL_RATE_HZ)) <= MAX_MOVE_US &&
    !a.seenUs.some((timeUs, copy) => timeUs !== undefined && timeUs > (b.seenUs[copy] ?? Infinity))
  );
}

import { entry, Queue } from '../../collections.js';
import { type Candidate, MAX_DELAY_US, MAX_HELD_BYTES, OVERHEAD_BYTES, type Timed } from './traits.js';

/** A packet that is this many times nearer to another is that one's twin, however many each copy has. */
const CLEARLY_NEARER = { ratio: 10, minUs: 250_000 } as const;

interface Held<T extends Timed> {
  candidate: Candidate<T>;
  fate: 'open' | 'kept' | 'dropped';
}

/**
 * Pairs each packet with at most one of every other copy, and keeps the lowest copy's. What the sender really sent twice
 * therefore stays twice.
 */
export class Deduplicator<T extends Timed> {
  readonly #take: (candidate: Candidate<T>) => void;
  readonly #held = new Queue<Held<T>>();
  /** By identity and copy: the packets whose fate is open. */
  readonly #open = new Map<string, (Queue<Held<T>> | undefined)[]>();
  #bytes = 0;

  constructor(take: (candidate: Candidate<T>) => void) {
    this.#take = take;
  }

  /** In the order of time. */
  push(candidate: Candidate<T>): void {
    const { identity, copy, packet, bytes } = candidate;
    const held: Held<T> = { candidate, fate: identity === undefined ? 'kept' : 'open' };
    if (identity !== undefined) {
      const byCopy = entry(this.#open, identity, () => []);
      byCopy[copy] ??= new Queue();
      byCopy[copy].push(held);
    }
    this.#held.push(held);
    this.#bytes += bytes + OVERHEAD_BYTES;
    this.release(packet.timeUs - MAX_DELAY_US);
  }

  release(untilUs: number): void {
    for (let held = this.#held.first; held; held = this.#held.first) {
      if (timeOf(held) >= untilUs && this.#bytes <= MAX_HELD_BYTES) return;
      this.#held.shift();
      this.#bytes -= held.candidate.bytes + OVERHEAD_BYTES;
      if (held.fate === 'open') this.#decide(held);
      if (held.fate === 'kept') this.#take(held.candidate);
    }
  }

  /** `earliest` is the first of its queue, and no later than the first of any other. */
  #decide(earliest: Held<T>): void {
    const { identity = '', copy } = earliest.candidate;
    const byCopy = this.#open.get(identity) ?? [];
    const own = byCopy[copy] as Queue<Held<T>>;
    const paired = byCopy.filter((queue) => queue === own || (queue !== undefined && beginWithTwins(own, queue)));
    const twins = paired.map((queue) => queue?.shift() as Held<T>);
    const { seenUs } = (twins[0] as Held<T>).candidate;
    for (const twin of twins) {
      twin.fate = twin === twins[0] ? 'kept' : 'dropped';
      seenUs[twin.candidate.copy] = timeOf(twin);
    }
    if (byCopy.every((queue) => !queue?.length)) this.#open.delete(identity);
  }
}

const timeOf = (held: Held<Timed> | undefined): number => held?.candidate.packet.timeUs ?? Infinity;

/** False if the other copy has lost the first of several equal packets, and its first is the twin of the next. */
function beginWithTwins<T extends Timed>(own: Queue<Held<T>>, other: Queue<Held<T>>): boolean {
  const delayUs = timeOf(other.first) - timeOf(own.first);
  if (delayUs > (own.first?.candidate.maxDelayUs ?? 0)) return false;
  const toNextUs = Math.abs(timeOf(other.first) - timeOf(own.at(1)));
  if (delayUs > CLEARLY_NEARER.minUs && toNextUs * CLEARLY_NEARER.ratio < delayUs) return false;
  return toNextUs >= delayUs || own.length <= other.length;
}

import { dirname } from 'node:path';
import pLimit from 'p-limit';
import { sum } from '../../src/collections.js';
import { copyBytes, type SpaceMeter } from './space.js';

interface Claim {
  device: number;
  bytes: number;
  released: Promise<void>;
}

/** Shares out the room for finalizing, so that a copy never fills the disk under the files that are being recorded. */
export class SpaceReservations {
  readonly #meter: SpaceMeter;
  readonly #makeRoom: () => Promise<void>;
  readonly #claims = new Set<Claim>();
  readonly #serially = pLimit(1);

  constructor(meter: SpaceMeter, makeRoom: () => Promise<void>) {
    this.#meter = meter;
    this.#makeRoom = makeRoom;
  }

  /** Runs `work`, and tells it whether there is room for a copy of `part`. That room is its own until it returns. */
  async use<T>(part: string, work: (hasRoom: boolean) => Promise<T>): Promise<T> {
    let release = (): void => {};
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    const claim = await this.#serially(() => this.#claim(part, released));
    if (claim) this.#meter.copying.add(part);
    try {
      return await work(claim !== undefined);
    } finally {
      this.#meter.copying.delete(part);
      if (claim) this.#claims.delete(claim);
      release();
    }
  }

  async #claim(part: string, released: Promise<void>): Promise<Claim | undefined> {
    const { device = -1, bytes = 0 } = (await this.#meter.observe(part)) ?? {};
    const claim = { device, bytes: copyBytes(bytes), released };
    for (let hasSwept = false; ; ) {
      const others = [...this.#claims].filter((other) => other.device === device);
      const spareBytes = (await this.#meter.spareBytes(dirname(part), device)) - sum(others, (other) => other.bytes);
      if (spareBytes >= claim.bytes) break;
      if (others.length > 0) await Promise.race(others.map((other) => other.released));
      else if (hasSwept) return undefined;
      else {
        await this.#makeRoom();
        hasSwept = true;
      }
    }
    this.#claims.add(claim);
    return claim;
  }
}

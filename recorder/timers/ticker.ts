/** Calls many functions at one interval, on few timers: waking for a timer costs more than most ticks do. */

/** The most functions that share one timer, so that one round does not delay packets for long. */
const GROUP_SIZE = 25;

interface Group {
  ticks: Set<() => void>;
  timer: NodeJS.Timeout;
}

export class Ticker {
  readonly #intervalMs: number;
  readonly #withRoom = new Set<Group>();

  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  /** Returns a function that removes `tick`. */
  add(tick: () => void): () => void {
    const [group = this.#newGroup()] = this.#withRoom;
    if (group.ticks.add(tick).size >= GROUP_SIZE) this.#withRoom.delete(group);
    return () => {
      if (!group.ticks.delete(tick)) return;
      this.#withRoom.add(group);
      if (group.ticks.size > 0) return;
      clearInterval(group.timer);
      this.#withRoom.delete(group);
    };
  }

  #newGroup(): Group {
    const ticks = new Set<() => void>();
    const timer = setInterval(() => {
      for (const tick of ticks) tick();
    }, this.#intervalMs);
    const group = { ticks, timer };
    this.#withRoom.add(group);
    return group;
  }
}

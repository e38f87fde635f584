/** RFC 3261's timers (17.1.1.1). */
const T1_US = 500_000;
const T2_US = 4_000_000;
export const TIMEOUT_US = 64 * T1_US;

/** Beyond this, a message is sent only once. */
const MAX_PENDING = 20_000;

interface Pending {
  send(): void;
  onTimeout: (() => void) | undefined;
  intervalUs: number;
  dueUs: number;
  endUs: number;
}

/** Sends messages again, at intervals that double from T1 to T2, until they are stopped or 64 × T1 have passed. */
export class Retransmissions {
  readonly #pending = new Map<string, Pending>();

  /** The caller has just sent the message for the first time. */
  start(key: string, send: () => void, nowUs: number, onTimeout?: () => void): void {
    if (this.#pending.size >= MAX_PENDING) return;
    this.#pending.set(key, { send, onTimeout, intervalUs: T1_US, dueUs: nowUs + T1_US, endUs: nowUs + TIMEOUT_US });
  }

  stop(key: string): void {
    this.#pending.delete(key);
  }

  advance(nowUs: number): void {
    for (const [key, pending] of this.#pending) {
      if (nowUs >= pending.endUs) {
        this.#pending.delete(key);
        pending.onTimeout?.();
      } else if (nowUs >= pending.dueUs) {
        pending.intervalUs = Math.min(2 * pending.intervalUs, T2_US);
        pending.dueUs = nowUs + pending.intervalUs;
        pending.send();
      }
    }
  }
}

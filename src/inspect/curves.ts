import { clamp } from '../collections.js';
import type { SourceTally } from './source-tally.js';

/** A source's reception over a recording, in steps of equal length. */
export interface SourceCurves {
  session: number;
  ssrc: number;
  collision?: number;
  packets: number[];
  /** Packets lost in each step. A packet that arrives in a later step is subtracted from that later step. */
  lost: number[];
  /** The largest in the step; null where no packet came. */
  jitterMs: (number | null)[];
}

const MAX_STEPS = 240;
const MIN_STEP_MS = 200;

export class Curves {
  readonly stepMs: number;
  readonly #steps: number;
  readonly #sources = new Map<SourceTally, { curves: SourceCurves; lost: number }>();

  constructor(durationMs: number) {
    this.stepMs = Math.max(MIN_STEP_MS, Math.ceil(durationMs / MAX_STEPS));
    this.#steps = Math.max(1, Math.ceil(durationMs / this.stepMs));
  }

  get sources(): SourceCurves[] {
    return [...this.#sources.values()].map(({ curves }) => curves);
  }

  /** Call this after the tally has counted a packet. */
  add(
    tally: SourceTally,
    { session, ssrc, collision = 0 }: { session: number; ssrc: number; collision?: number },
    timeMs: number,
  ): void {
    let source = this.#sources.get(tally);
    if (!source) {
      const filled = <T>(value: T): T[] => new Array(this.#steps).fill(value);
      source = {
        curves: {
          session,
          ssrc,
          ...(collision > 0 && { collision }),
          packets: filled(0),
          lost: filled(0),
          jitterMs: filled(null),
        },
        lost: 0,
      };
      this.#sources.set(tally, source);
    }
    const step = clamp(Math.floor(timeMs / this.stepMs), 0, this.#steps - 1);
    const { packets, lost, jitterMs } = source.curves;
    packets[step] = (packets[step] ?? 0) + 1;
    lost[step] = (lost[step] ?? 0) + tally.sequence.lost - source.lost;
    source.lost = tally.sequence.lost;
    jitterMs[step] = Math.max(jitterMs[step] ?? 0, Math.round(tally.jitter.currentUs) / 1000);
  }
}

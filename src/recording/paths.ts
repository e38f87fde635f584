/** Merges duplicate paths (RFC 7104): sessions under `a=group:DUP`, and SSRCs under `a=ssrc-group:DUP`. */
import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { LiveSession } from './live.js';
import { sourceKey } from './streams.js';

/** A source that has been silent this long is not the twin of a new one. */
const LIVELY_US = 2e6;

/** One stream of packets, under the SSRC that it is stored with. */
interface Merged {
  ssrc: number;
  /** The sessions on which it has been seen. */
  paths: Set<number>;
  lastUs: number;
}

export class PathMerger {
  readonly #sessions: readonly LiveSession[];
  readonly #known = new Map<number, Merged>();
  /** By main session. */
  readonly #merged = new Map<number, Merged[]>();

  constructor(sessions: readonly LiveSession[]) {
    this.#sessions = sessions;
  }

  /** Where a packet belongs, and whether it came by a spare path. Undefined if it has only one path. */
  resolve(
    session: LiveSession,
    ssrc: number,
    arrivalUs: number,
  ): { session: LiveSession; ssrc: number; isSpare: boolean } | undefined {
    const { duplicates, ssrcGroups } = session.description;
    if (duplicates === undefined) {
      const [first] = ssrcGroups.find((group) => group.semantics === 'DUP' && group.ssrcs.includes(ssrc))?.ssrcs ?? [];
      return first === undefined ? undefined : { session, ssrc: first, isSpare: ssrc !== first };
    }
    const main = this.#sessions[duplicates] ?? session;
    const key = sourceKey({ session: session.index, ssrc });
    if (!this.#known.has(key) && this.#known.size >= LIMITS.streams) return undefined;
    const merged = entry(this.#known, key, () => this.#twinOf(main.index, session.index, ssrc, arrivalUs));
    merged.lastUs = arrivalUs;
    return { session: main, ssrc: merged.ssrc, isSpare: main !== session };
  }

  forgetIdle(sinceUs: number): void {
    for (const [key, { lastUs }] of this.#known) if (lastUs < sinceUs) this.#known.delete(key);
    for (const [main, all] of this.#merged)
      this.#merged.set(
        main,
        all.filter(({ lastUs }) => lastUs >= sinceUs),
      );
  }

  /** SMPTE 2022-7 sends both paths under one SSRC, and RFC 7198 under two. */
  #twinOf(main: number, path: number, ssrc: number, arrivalUs: number): Merged {
    const all = entry(this.#merged, main, () => []);
    let twin =
      all.find((each) => each.ssrc === ssrc) ??
      all.find(({ paths, lastUs }) => !paths.has(path) && arrivalUs - lastUs < LIVELY_US);
    if (!twin) {
      twin = { ssrc, paths: new Set(), lastUs: arrivalUs };
      all.push(twin);
    }
    twin.paths.add(path);
    return twin;
  }
}

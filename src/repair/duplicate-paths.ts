/** Merges duplicate paths (RFC 7104): sessions under `a=group:DUP`, and SSRCs under `a=ssrc-group:DUP`. */
import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import { sourceKey } from '../rtp/packet.js';
import type { RepairOffer } from './offer.js';
import { changed, REPAIR, type RepairPacket } from './packet.js';

/** A source that has been silent this long is not matched with a new source on another path. */
const ACTIVE_US = 2e6;

/** One stream of packets, under the SSRC that it is stored with. */
interface Merged {
  ssrc: number;
  /** The sessions on which it has been seen. */
  paths: Set<number>;
  lastUs: number;
}

export class DuplicatePaths {
  readonly #known = new Map<number, Merged>();
  /** By main session. */
  readonly #merged = new Map<number, Merged[]>();

  /** The packet as it would be on its main path. One that came by a spare path is marked as a repair. */
  merge<Carrier>(packet: RepairPacket<Carrier>, { duplicates: main, ssrcGroups }: RepairOffer): RepairPacket<Carrier> {
    const { session, ssrc, arrivalUs } = packet;
    if (main === undefined) {
      const [first = ssrc] =
        ssrcGroups.find((group) => group.semantics === 'DUP' && group.ssrcs.includes(ssrc))?.ssrcs ?? [];
      return first === ssrc ? packet : changed(packet, { ssrc: first, repair: REPAIR.duplicatePath });
    }
    const key = sourceKey(packet);
    if (!this.#known.has(key) && this.#known.size >= LIMITS.streams) return packet;
    const merged = entry(this.#known, key, () => this.#twinOf(main, session, ssrc, arrivalUs));
    merged.lastUs = arrivalUs;
    const repair = main === session ? packet.repair : REPAIR.duplicatePath;
    return changed(packet, { session: main, ssrc: merged.ssrc, repair });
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
      all.find(({ paths, lastUs }) => !paths.has(path) && arrivalUs - lastUs < ACTIVE_US);
    if (!twin) {
      twin = { ssrc, paths: new Set(), lastUs: arrivalUs };
      all.push(twin);
    }
    twin.paths.add(path);
    return twin;
  }
}

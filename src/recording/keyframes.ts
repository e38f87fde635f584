import { isKeyframe, TRAIT } from '../codecs/codec.js';

/** Tells from a video stream's packets, one at a time, where decoding can start. `Mark` names a packet for the caller. */
export class KeyframeFinder<Mark> {
  #timestamp = -1;
  /** The first packet of the current timestamp, or of the parameter sets that lead up to it. */
  #entry: Mark | undefined;
  #traits = 0;
  #hasPicture = false;
  #hasEnded = false;

  /** If this packet shows its frame to be a keyframe, returns the packet to start from. */
  push(traits: number, timestamp: number, marker: boolean, mark: Mark): Mark | undefined {
    const isLeadIn = (this.#traits & TRAIT.setup) !== 0;
    if (timestamp !== this.#timestamp || (this.#hasEnded && traits & TRAIT.start)) {
      if (!isLeadIn) this.#entry = mark;
      this.#hasPicture = false;
    } else if (this.#hasPicture && !isLeadIn && traits & TRAIT.setup) {
      this.#entry = mark;
    }
    this.#timestamp = timestamp;
    this.#hasEnded = marker;
    this.#traits |= traits;
    if (!(traits & TRAIT.picture)) return undefined;
    const entry = isKeyframe(this.#traits) ? this.#entry : undefined;
    if (entry !== undefined) this.#entry = undefined;
    this.#hasPicture = true;
    this.#traits = 0;
    return entry;
  }
}

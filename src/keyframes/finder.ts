import { isKeyframe, TRAIT } from '../codecs/codec.js';

/**
 * Finds where decoding can start in a video stream, one packet at a time. `Mark` is the caller's identifier for a
 * packet.
 */
export class KeyframeFinder<Mark> {
  #timestamp = -1;
  /** The first packet of the current timestamp, or of the parameter sets that lead up to it. */
  #entry: Mark | undefined;
  /** Of the packets since the last picture. */
  #traits = 0;
  #hasPicture = false;
  #hasEnded = false;
  /** Whether this sender's parameter sets come just before its keyframes, as nearly all do. */
  #setupLeads = true;

  /**
   * Whether a keyframe is likely to begin with the next packet, which has these traits. It is for a caller that must
   * decide at once, and cannot wait for the picture as `push` does.
   */
  predicts(traits: number): boolean {
    const leading = this.#setupLeads ? TRAIT.setup | TRAIT.key : TRAIT.key;
    return (traits & leading) !== 0 && (this.#traits & leading) === 0;
  }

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
    if (this.#traits & TRAIT.setup) this.#setupLeads = isKeyframe(this.#traits);
    const entry = isKeyframe(this.#traits) ? this.#entry : undefined;
    if (entry !== undefined) this.#entry = undefined;
    this.#hasPicture = true;
    this.#traits = 0;
    return entry;
  }
}

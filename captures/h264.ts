/** A minimal H.264 encoder, for making samples without ffmpeg. Macroblocks are raw (I_PCM) or skipped. */
import { BitWriter } from '../src/io/bits.js';

/** A flat colour as Y, Cb and Cr. No component may be 0, which would need escaping. */
export type Colour = readonly [number, number, number];

class Bits extends BitWriter {
  macroblock(type: number, [y, cb, cr]: Colour): void {
    this.ue(type).align();
    for (let i = 0; i < 384; i++) this.put(i < 256 ? y : i < 320 ? cb : cr, 8);
  }

  end(): Buffer {
    return this.put(1, 1).bytes;
  }
}

export class FlatEncoder {
  readonly sps: Buffer;
  readonly pps: Buffer = new Bits()
    .put(0x68, 8)
    .ue(0, 0)
    .put(0, 2)
    .ue(0, 0, 0)
    .put(0, 3)
    .ue(0, 0, 0)
    .put(0b100, 3)
    .end();
  #previous: readonly Colour[] = [];
  #frameNumber = 0;
  #keyframes = 0;

  /** The picture's size in macroblocks. */
  constructor(columns: number, rows: number) {
    // Constrained Baseline at level 3, with one reference frame and no reordering.
    const head = new Bits().put(0x67, 8).put(66, 8).put(0xc0, 8).put(30, 8).ue(0, 0, 2, 1).put(0, 1);
    this.sps = head
      .ue(columns - 1, rows - 1)
      .put(0b1100, 4)
      .end();
  }

  /** The NAL units of one picture, given as a colour for each macroblock. */
  encode(picture: readonly Colour[], isKeyframe: boolean): Buffer[] {
    if (isKeyframe) this.#frameNumber = 0;
    const bits = new Bits()
      .put(isKeyframe ? 0x65 : 0x41, 8)
      .ue(0, isKeyframe ? 7 : 5, 0)
      .put(this.#frameNumber++, 4);
    if (isKeyframe) bits.ue(this.#keyframes++ % 2).put(0, 2);
    else bits.put(0, 3);
    // No change of quantiser, and no deblocking.
    bits.ue(0, 1);
    let skipped = 0;
    for (const [i, colour] of picture.entries()) {
      if (isKeyframe) {
        bits.macroblock(25, colour);
      } else if (colour === this.#previous[i]) {
        skipped++;
      } else {
        bits.ue(skipped).macroblock(30, colour);
        skipped = 0;
      }
    }
    if (skipped > 0) bits.ue(skipped);
    this.#previous = picture;
    return isKeyframe ? [this.sps, this.pps, bits.end()] : [bits.end()];
  }
}

/** RTP payloads for a NAL unit (RFC 6184): itself, or FU-A fragments. */
export function packetize(nal: Buffer, maxBytes = 1200): Buffer[] {
  if (nal.length <= maxBytes) return [nal];
  const header = nal[0] as number;
  const payloads: Buffer[] = [];
  for (let at = 1; at < nal.length; at += maxBytes - 2) {
    const flags = (at === 1 ? 0x80 : 0) | (at + maxBytes - 2 >= nal.length ? 0x40 : 0);
    payloads.push(
      Buffer.concat([Buffer.of((header & 0xe0) | 28, flags | (header & 0x1f)), nal.subarray(at, at + maxBytes - 2)]),
    );
  }
  return payloads;
}

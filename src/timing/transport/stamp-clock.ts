/** The times of one elementary stream of a programme. `ProgramClock` decides them. */
import { firstIndex } from '../../collections.js';
import { timestampDelta } from '../../rtp/packet.js';
import type { StreamClock } from '../media-clock.js';

const US_PER_TICK = 1e6 / 90_000;
/** Far less than half of a timestamp's range. */
const MAX_PIECE_US = 3600e6;
/** No codec holds back more pictures than this. */
const MAX_REORDER_DEPTH = 16;

/** How far one 90 kHz timestamp is ahead of another. */
export const usBetween = (a: number, b: number): number => timestampDelta(a, b) * US_PER_TICK;

/** The timestamps of a PES packet, or a PCR as both. */
export interface Stamp {
  /** Its place in the transport stream. */
  position: number;
  pts: number;
  dts: number;
  arrivalUs: number;
  /** The length of audio's data, from which its duration is estimated. */
  bytes: number | undefined;
  /** The sender has marked a discontinuity here. */
  isFlagged: boolean;
}

/** A run of a stream's stamps on one time base. Its times are the unwrapped timestamps, without the base's offset. */
interface Piece<Base> {
  base: Base;
  first: Stamp;
  last: Stamp;
  /** The decode times of those two. */
  firstUs: number;
  lastUs: number;
  /** The earliest decode time, and where the frame that is presented last ends. */
  startUs: number;
  endUs: number;
  maxDelayUs: number;
}

export class StampClock<Base extends { offsetUs: number } = { offsetUs: number }> implements StreamClock {
  readonly kind: 'video' | 'audio' | 'pcr';
  readonly summary = { stretch: 1 };
  startUs = Infinity;
  endUs = -Infinity;
  maxDelayUs = 0;
  /** How many pictures a decoder must hold back. */
  reorderDepth = 0;
  /** About how long the data of the latest stamp lasts. Undefined until there have been two. */
  durationUs: number | undefined;
  readonly pieces: Piece<Base>[] = [];
  /** The usual time from one stamp to the next. */
  #intervalUs = Infinity;
  #usPerByte = Infinity;
  #recentUs: number[] = [];

  constructor(kind: StampClock['kind']) {
    this.kind = kind;
  }

  /** Takes the next stamp, and its decode time on its base. Returns the piece that it is in. */
  add(stamp: Stamp, base: Base, decodeUs: number): Piece<Base> {
    let piece = this.pieces.at(-1);
    if (piece?.base === base) this.#learnStep(decodeUs - piece.lastUs, piece.last.bytes);
    else this.#recentUs = [];
    if (piece?.base !== base || Math.abs(decodeUs - piece.firstUs) > MAX_PIECE_US) {
      const times = { firstUs: decodeUs, lastUs: decodeUs, startUs: decodeUs, endUs: decodeUs, maxDelayUs: -Infinity };
      piece = { base, first: stamp, last: stamp, ...times };
      this.pieces.push(piece);
    }
    if (this.#intervalUs < Infinity)
      this.durationUs = Math.min(this.#intervalUs, (stamp.bytes || Infinity) * this.#usPerByte);
    const presentedUs = decodeUs + usBetween(stamp.pts, stamp.dts);
    piece.last = stamp;
    piece.lastUs = decodeUs;
    piece.startUs = Math.min(piece.startUs, decodeUs);
    // An earlier estimate of where sound ends is overruled by the stamp that follows it.
    const endUs = presentedUs + (this.kind === 'pcr' ? 0 : (this.durationUs ?? 0));
    piece.endUs = this.kind === 'video' ? Math.max(piece.endUs, endUs) : endUs;
    piece.maxDelayUs = Math.max(piece.maxDelayUs, stamp.arrivalUs - decodeUs);
    if (this.kind === 'video') this.#learnOrder(presentedUs);
    return piece;
  }

  /** The bases have their offsets. */
  close(): void {
    for (const { base, startUs, endUs, maxDelayUs } of this.pieces) {
      this.startUs = Math.min(this.startUs, startUs + base.offsetUs);
      this.endUs = Math.max(this.endUs, endUs + base.offsetUs);
      this.maxDelayUs = Math.max(this.maxDelayUs, maxDelayUs - base.offsetUs);
    }
  }

  /** A stamp that came out of order may lie between two pieces, and then goes by the one that it is nearer to. */
  timeOf(position: number, timestamp: number): number {
    const index = Math.max(0, firstIndex(this.pieces, ({ first }) => first.position > position) - 1);
    const [own, next] = [this.pieces[index] as Piece<Base>, this.pieces[index + 1]];
    const distanceTo = ({ dts }: Stamp): number => Math.abs(timestampDelta(timestamp, dts));
    const piece = next && position > own.last.position && distanceTo(next.first) < distanceTo(own.last) ? next : own;
    return piece.base.offsetUs + piece.firstUs + usBetween(timestamp, piece.first.dts);
  }

  /** A gap is no measure of the frames after it, so the interval at most doubles at a time. */
  #learnStep(stepUs: number, bytes: number | undefined): void {
    if (stepUs <= 0) return;
    this.#intervalUs = Math.min(stepUs, 2 * this.#intervalUs);
    this.#usPerByte = bytes ? this.#intervalUs / bytes : Infinity;
  }

  #learnOrder(presentedUs: number): void {
    const recentUs = this.#recentUs;
    this.reorderDepth = Math.max(this.reorderDepth, recentUs.filter((earlierUs) => earlierUs > presentedUs).length);
    if (recentUs.push(presentedUs) > MAX_REORDER_DEPTH) recentUs.shift();
  }
}

import { TRAIT } from '../codecs/codec.js';
import { Queue } from '../collections.js';
import { KeyframeFinder } from '../keyframes/finder.js';
import type { Rtp } from '../rtp/packet.js';
import type { Arrival, ExtendedSeq, SequenceTracker } from '../rtp/sequence.js';

/** The minimum interval between two requests to one source. It doubles with each repeat of a request. */
const MIN_INTERVAL_US = 1e6;
const MAX_INTERVAL_US = 16e6;
/** How long a gap may wait for repair before it counts as a loss. */
const MAX_REPAIR_WAIT_US = 1e6;
/** How long to wait for a new source's first picture, which may be a keyframe, before requesting one. */
const FIRST_PICTURE_WAIT_US = 500_000;
/**
 * Files are cut by Send Time, so a keyframe that arrived within this margin after a cut became due may still be too
 * early for that cut.
 */
const CUT_MARGIN_US = 500_000;
const MAX_GAPS = 1024;

interface Gap {
  first: ExtendedSeq;
  last: ExtendedSeq;
  sinceUs: number;
}

interface Request {
  /** Only a keyframe that begins after this packet answers it. */
  after: ExtendedSeq;
  /**
   * The request is for a file cut. A keyframe whose first packet was repaired does not satisfy it, since capture mode
   * cannot cut there.
   */
  isForCut: boolean;
  timesSent: number;
}

/** Decides when one video source should be asked for a keyframe. */
export class KeyframeRequests {
  /** Counts requests but not their repeats, as FIR's sequence number does (RFC 5104, 4.3.1.1). */
  #count = 0;
  readonly #sequence: SequenceTracker;
  readonly #repairWaitUs: number;
  readonly #finder = new KeyframeFinder<number>();
  readonly #gaps = new Queue<Gap>();
  #request: Request | undefined;
  #sentUs = -Infinity;
  /** The source's highest packet so far. Undefined until it has sent video. */
  #highest: ExtendedSeq | undefined;
  #keyframe = { extendedSeq: -Infinity, arrivalUs: -Infinity };
  /** The sequence number of a keyframe among packets that may turn out to be a restart. */
  #suspectKeyframe: number | undefined;
  /** Nothing is asked before this time, unless a picture comes first. */
  #holdOffUntilUs = -Infinity;
  #seesKeyframes = false;
  #cutDueUs: number | undefined;

  constructor(sequence: SequenceTracker, patienceUs: number) {
    this.#sequence = sequence;
    this.#repairWaitUs = Math.min(patienceUs, MAX_REPAIR_WAIT_US);
  }

  /** The FIR sequence number of the request that is due. */
  get firSequence(): number {
    return (this.#request?.timesSent ? this.#count - 1 : this.#count) & 0xff;
  }

  /** Tracks sequence gaps. Takes every packet of the source from its first video packet on, FEC included. */
  addPacket(arrival: Arrival, arrivalUs: number): void {
    if (arrival === 'suspect' || arrival === 'duplicate') return;
    const [before, { highest }] = [this.#highest, this.#sequence];
    this.#highest = highest;
    if (before === undefined || arrival === 'restart') {
      this.#request = { after: -Infinity, isForCut: false, timesSent: 0 };
      this.#holdOffUntilUs = arrivalUs + FIRST_PICTURE_WAIT_US;
    } else if (highest > before + 1) {
      if (this.#gaps.length < MAX_GAPS) this.#gaps.push({ first: before + 1, last: highest - 1, sinceUs: arrivalUs });
      else (this.#gaps.last as Gap).last = highest - 1;
    }
    if (this.#suspectKeyframe !== undefined && (arrival === 'restart' || arrival === 'resumed'))
      this.#noteKeyframe(this.#suspectKeyframe, arrivalUs, false);
    this.#suspectKeyframe = undefined;
  }

  /** Tracks keyframes; call it after `addPacket`. `traits` is undefined if we cannot detect the codec's keyframes. */
  addVideo(rtp: Rtp, traits: number | undefined, arrival: Arrival, arrivalUs: number, isRepair: boolean): void {
    this.#seesKeyframes = traits !== undefined;
    if (traits === undefined || traits & TRAIT.picture) this.#holdOffUntilUs = -Infinity;
    const start = this.#finder.push(traits ?? 0, rtp.timestamp, rtp.marker, rtp.sequence);
    if (start === undefined) return;
    if (arrival === 'suspect') this.#suspectKeyframe = start;
    else this.#noteKeyframe(start, arrivalUs, isRepair);
  }

  /** Whether to send a request now. `cutDueUs` is set while a cut waits for a keyframe. */
  isDue(nowUs: number, cutDueUs: number | undefined): boolean {
    this.#checkGaps(nowUs);
    if (cutDueUs !== undefined && cutDueUs !== this.#cutDueUs) {
      this.#cutDueUs = cutDueUs;
      // A keyframe that has arrived since then is still in structure mode's buffer, on its way to the cut.
      if (this.#keyframe.arrivalUs <= cutDueUs + CUT_MARGIN_US)
        this.#request = { after: this.#sequence.highest, isForCut: true, timesSent: 0 };
    }
    if (!this.#request || nowUs < this.#holdOffUntilUs) return false;
    const intervalUs = MIN_INTERVAL_US * 2 ** Math.max(0, this.#request.timesSent - 1);
    return nowUs - this.#sentUs >= Math.min(intervalUs, MAX_INTERVAL_US);
  }

  sent(nowUs: number): void {
    if (this.#request && this.#request.timesSent++ === 0) this.#count++;
    this.#sentUs = nowUs;
    if (this.#seesKeyframes) return;
    // We cannot detect this codec's keyframes, so assume that one follows and makes up for every loss so far.
    this.#keyframe = { extendedSeq: this.#sequence.highest, arrivalUs: nowUs };
    this.#request = undefined;
  }

  #noteKeyframe(sequence: number, arrivalUs: number, isRepair: boolean): void {
    const [extendedSeq, request] = [this.#sequence.extend(sequence), this.#request];
    if (extendedSeq > this.#keyframe.extendedSeq) this.#keyframe = { extendedSeq, arrivalUs };
    if (request && extendedSeq > request.after && !(request.isForCut && isRepair)) this.#request = undefined;
  }

  /** A loss joins a request that is still open, so that steady loss does not defeat the backoff. */
  #checkGaps(nowUs: number): void {
    while (nowUs - (this.#gaps.first?.sinceUs ?? Infinity) >= this.#repairWaitUs) {
      const lost = this.#lastLostIn(this.#gaps.shift() as Gap);
      if (lost === undefined) continue;
      this.#request ??= { after: lost, isForCut: false, timesSent: 0 };
      this.#request.after = Math.max(this.#request.after, lost);
    }
  }

  /** What was lost before the latest keyframe no longer matters. */
  #lastLostIn({ first, last }: Gap): ExtendedSeq | undefined {
    for (let extendedSeq = last; extendedSeq >= first && extendedSeq > this.#keyframe.extendedSeq; extendedSeq--) {
      if (this.#sequence.lacks(extendedSeq)) return extendedSeq;
    }
    return undefined;
  }
}

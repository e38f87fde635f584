/** Finds where an item begins in a stream that was joined in the middle, or that has a hole. */
import { isCapital, isChannelData, isStun, isVersion2 } from '../signatures.js';
import { DOLLAR, type Framing, IDENTIFYING_BYTES, type Identity, identityOf, itemAt } from './framing.js';

/** A place where an item may begin. Positions count from the start of the stream. */
export interface Candidate {
  framing: Framing;
  start: number;
  /** How far the items that follow it have been checked, and how many they are. */
  next: number;
  items: number;
  identity: Identity | undefined;
}

const MAX_CANDIDATES = 256;
/** A candidate's source must send again within this many items. */
const MAX_CHAIN_ITEMS = 64;
/** RFC 3550's MAX_DROPOUT. */
const MAX_SEQUENCE_STEP = 3000;
/** A length alone is weak evidence, so inside a segment only packets of an ordinary size are considered. */
const USUAL_PACKET_BYTES = 2048;
const LINE_FEED = 0x0a;

function follows(sequence: number | undefined, earlier: number | undefined): boolean {
  if (sequence === undefined || earlier === undefined) return false;
  const step = Math.abs(((sequence - earlier) << 16) >> 16);
  return step > 0 && step <= MAX_SEQUENCE_STEP;
}

/**
 * Media is full of bytes that read as a header. A packet is believed if its source is known, or if the items that follow
 * it lead to that source's next packet. Candidates are followed side by side, so a false length holds up nothing.
 */
export class ItemSearch {
  #candidates: Candidate[] = [];
  #scanned: number;
  readonly #segmentStarts: number[] = [];
  readonly #framing: Framing | undefined;
  readonly #sources: ReadonlyMap<number, number>;

  /** `sources` has the latest sequence number of each SSRC that the stream has carried. */
  constructor(position: number, framing: Framing | undefined, sources: ReadonlyMap<number, number>) {
    this.#scanned = position;
    this.#framing = framing;
    this.#sources = sources;
    this.noteSegment(position);
  }

  /** The bytes before this position are no longer needed. */
  get oldest(): number {
    return this.#candidates[0]?.start ?? this.#scanned - 1;
  }

  noteSegment(position: number): void {
    if (this.#segmentStarts.at(-1) !== position) this.#segmentStarts.push(position);
  }

  /** `bytes` begin at the position `base`. */
  find(bytes: Buffer, base: number): Candidate | undefined {
    const earlier = this.#candidates;
    this.#candidates = [];
    for (const candidate of earlier) if (this.#try(candidate, bytes, base)) return this.#first(candidate, bytes, base);
    for (; this.#scanned - base + IDENTIFYING_BYTES <= bytes.length; this.#scanned++) {
      const start = this.#scanned;
      const isSegmentStart = this.#segmentStarts[0] === start;
      if (isSegmentStart) this.#segmentStarts.shift();
      const framings = this.#framingsAt(bytes, start - base, isSegmentStart);
      if (!framings) continue;
      for (const framing of framings) {
        const candidate = { framing, start, next: start, items: 0, identity: undefined };
        if (this.#try(candidate, bytes, base)) return this.#first(candidate, bytes, base);
      }
    }
    return undefined;
  }

  /** A quick look, which rules out nearly every position. */
  #framingsAt(bytes: Buffer, at: number, isSegmentStart: boolean): readonly Framing[] | undefined {
    const known = this.#framing;
    const first = bytes[at] as number;
    const maxHighByte = known ? 0xff : USUAL_PACKET_BYTES >> 8;
    const isPossible =
      isSegmentStart ||
      (first <= maxHighByte && isVersion2(bytes[at + 2])) ||
      (isVersion2(bytes[at + 4]) &&
        (first === DOLLAR || (isChannelData(first) && (bytes[at + 2] as number) <= maxHighByte))) ||
      (bytes[at - 1] === LINE_FEED && isCapital(first)) ||
      isStun(bytes, at) ||
      isStun(bytes, at + 2);
    if (!isPossible) return undefined;
    return known ? [known] : ['rtsp', 'turn', 'rfc4571'];
  }

  /** True if the candidate is confirmed. One that is still in doubt is kept. */
  #try(candidate: Candidate, bytes: Buffer, base: number): boolean {
    const answer = this.#follow(candidate, bytes, base);
    if (answer === 'short' && this.#candidates.length < MAX_CANDIDATES) this.#candidates.push(candidate);
    return answer === true;
  }

  #follow(candidate: Candidate, bytes: Buffer, base: number): boolean | 'short' {
    for (; candidate.items < MAX_CHAIN_ITEMS; candidate.items++) {
      const item = itemAt(candidate.framing, bytes, candidate.next - base);
      if (item === undefined || item === 'short') return item ?? false;
      const identity = identityOf(item, bytes, candidate.next - base);
      const own = candidate.identity;
      if (!own) {
        if (!identity) return item.kind === 'text' || item.kind === 'stun';
        const latest = this.#sources.get(identity.ssrc);
        if (latest !== undefined && (identity.sequence === undefined || follows(identity.sequence, latest)))
          return true;
        candidate.identity = identity;
      } else if (identity?.ssrc === own.ssrc) {
        const isReport = own.sequence === undefined;
        if (isReport !== (identity.sequence === undefined)) return true;
        // A payload that repeats itself has the same "SSRC" again, but the same "sequence number" too. Some cameras
        // give all their tracks one SSRC.
        if (!isReport && identity.channel === own.channel) return follows(identity.sequence, own.sequence);
      }
      candidate.next += item.length;
    }
    return false;
  }

  /** Packets of slower sources may come before the one that was confirmed. They are taken if they lead exactly to it. */
  #first(confirmed: Candidate, bytes: Buffer, base: number): Candidate {
    const leadsThere = ({ framing, start, identity }: Candidate): boolean => {
      if (framing !== confirmed.framing || !identity) return false;
      // RFC 4571 has no marker byte, so a header without CSRCs has to stand in for one.
      if (framing === 'rfc4571' && identity.sequence !== undefined && (bytes[start - base + 2] as number) & 0x0f)
        return false;
      let position = start;
      while (position < confirmed.start) {
        const item = itemAt(framing, bytes, position - base);
        if (typeof item !== 'object') return false;
        position += item.length;
      }
      return position === confirmed.start;
    };
    return this.#candidates.find(leadsThere) ?? confirmed;
  }
}

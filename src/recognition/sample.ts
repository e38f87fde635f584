/** Some packets of one stream, and the measurements that recognition takes of them. */
import type { Picture, Sound, VideoDepacketizer } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { groupBy, sum } from '../collections.js';
import { type Span, unlessMalformed } from '../io/span.js';
import { sequenceDelta, timestampDelta } from '../rtp/packet.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

export interface SampledPacket {
  sequence: number;
  timestamp: number;
  marker: boolean;
  arrivalUs: number;
  /** Never empty. */
  payload: Span;
}

/** Two packets with consecutive sequence numbers. */
export interface Pair {
  before: SampledPacket;
  after: SampledPacket;
  ticks: number;
}

/** The share of packets that must parse. The rest allows for damage and for a sender's oddities. */
export const NEARLY_ALL = 0.9;
export const MOST = 0.8;

/** Of HMAC-SHA1 in its two lengths, and of AES-GCM. */
const SRTP_TAG_BYTES = [10, 4, 16];
const MIN_TAGGED_PAIRS = 5;
/** Random bytes give 255, with a deviation of 23. */
const MAX_CHI_SQUARE = 400;

export const TS_SYNC_BYTE = 0x47;

export class Sample {
  /** In the order of their sequence numbers, with no duplicates. */
  readonly packets: SampledPacket[];
  readonly pairs: Pair[] = [];

  constructor(arrived: readonly SampledPacket[]) {
    const placeOf = ({ sequence }: SampledPacket): number => sequenceDelta(sequence, arrived[0]?.sequence ?? 0);
    this.packets = [...new Map(arrived.map((packet) => [packet.sequence, packet])).values()].sort(
      (a, b) => placeOf(a) - placeOf(b),
    );
    for (const [i, after] of this.packets.entries()) {
      const before = this.packets[i - 1];
      if (before && sequenceDelta(after.sequence, before.sequence) === 1)
        this.pairs.push({ before, after, ticks: timestampDelta(after.timestamp, before.timestamp) });
    }
  }

  /** What a format's own depacketizer makes of the packets: whether it finds a keyframe, or sound. */
  yieldsFrames(format: PayloadFormat): boolean {
    if (format.encoding === 'MP2T') return this.packets.some(({ payload }) => payload.u8(0) === TS_SYNC_BYTE);
    const codec = codecOf(format);
    if (codec?.kind !== 'video') return this.sounds(format).length > 0 && !this.hasSrtpTags(format);
    const depacketizer = codec.open(format);
    if (typeof depacketizer === 'string') return false;
    const frames = groupBy(this.packets, ({ timestamp }) => timestamp);
    return [...frames.values()].some((frame) => picturesOf(depacketizer, frame).some((picture) => picture.format));
  }

  /**
   * Ciphertext is valid G.711, so only its length gives it away: each packet holds as much sound as its timestamps say
   * once an authentication tag is taken off, and not before.
   */
  hasSrtpTags(format: PayloadFormat): boolean {
    const codec = codecOf(format);
    const depacketizer = codec?.kind === 'audio' && codec.open(format);
    if (!depacketizer || typeof depacketizer === 'string' || this.pairs.length < MIN_TAGGED_PAIRS) return false;
    const fits = ({ before, ticks }: Pair, tagBytes: number): boolean => {
      const payload = before.payload.slice(0, before.payload.length - tagBytes);
      const sounds = depacketizer.push({ ...before, payload, afterLoss: false });
      const seconds = sum(sounds, ({ samples, format: { sampleRateHz } }) => samples / sampleRateHz);
      return Math.round(seconds * (format.clockRateHz ?? 0)) === ticks;
    };
    const share = (tagBytes: number): number => shareOf(this.pairs, (pair) => fits(pair, tagBytes));
    return share(0) === 0 && SRTP_TAG_BYTES.some((bytes) => share(bytes) >= MOST) && this.#hasEvenBytes();
  }

  /** Sound favours some values. Ciphertext has them all equally often. */
  #hasEvenBytes(): boolean {
    const counts = new Array<number>(256).fill(0);
    for (const { payload } of this.packets) for (const byte of payload.view) (counts[byte] as number)++;
    const expected = sum(counts, Number) / 256;
    return sum(counts, (count) => (count - expected) ** 2 / expected) < MAX_CHI_SQUARE;
  }

  /** None if most packets are malformed, since some of any data parses by chance. */
  sounds(format: PayloadFormat): Sound[] {
    const codec = codecOf(format);
    const depacketizer = codec?.kind === 'audio' && codec.open(format);
    if (!depacketizer || typeof depacketizer === 'string') return [];
    const results = this.packets.map((packet) =>
      unlessMalformed(() => depacketizer.push({ ...packet, afterLoss: false })),
    );
    return shareOf(results, Boolean) < 0.5 ? [] : results.flatMap((sounds) => sounds ?? []);
  }
}

function picturesOf(depacketizer: VideoDepacketizer, frame: readonly SampledPacket[]): Picture[] {
  return unlessMalformed(() => depacketizer.assemble(frame.map(({ payload }) => payload))) ?? [];
}

/** The share of the items that pass a test, which malformed data fails. 1 if there are none. */
export function shareOf<T>(items: readonly T[], passes: (item: T) => boolean): number {
  return items.length === 0 ? 1 : items.filter((item) => unlessMalformed(() => passes(item))).length / items.length;
}

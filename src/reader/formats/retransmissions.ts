/** Finds RTX (RFC 4588): a packet that opens with a sequence number of another stream, and has that packet's timestamp. */
import type { StoredRtp } from '../../asf-mapping/packet-reader.js';
import { entry } from '../../collections.js';
import { sourceKey, timestampDelta } from '../../rtp/packet.js';

/** How many streams are remembered, and how many packets of each. */
const MAX_STREAMS = 64;
const HISTORY_PACKETS = 2048;
/** A lost packet is known only by an earlier one, which is at most this far from it. */
const NEIGHBOUR = { packets: 64, ticks: 45_000 } as const;
const MIN_SHARE = 0.7;
/** A packet may be sent again several times, but a payload that always opens alike is not RTX. */
const MAX_REPEATS = 8;

class History {
  readonly source: number;
  readonly #sequences = new Int32Array(HISTORY_PACKETS).fill(-1);
  readonly #timestamps = new Uint32Array(HISTORY_PACKETS);

  constructor(source: number) {
    this.source = source;
  }

  add({ sequence, timestamp }: StoredRtp): void {
    this.#sequences[sequence % HISTORY_PACKETS] = sequence;
    this.#timestamps[sequence % HISTORY_PACKETS] = timestamp;
  }

  couldHaveSent(sequence: number, timestamp: number): boolean {
    for (let back = 0; back <= NEIGHBOUR.packets; back++) {
      const earlier = (sequence - back) & 0xffff;
      if (this.#sequences[earlier % HISTORY_PACKETS] !== earlier) continue;
      const ticks = timestampDelta(timestamp, this.#timestamps[earlier % HISTORY_PACKETS] as number);
      return Math.abs(ticks) <= (back === 0 ? 0 : NEIGHBOUR.ticks);
    }
    return false;
  }
}

export class RetransmissionFinder {
  readonly #histories = new Map<number, History>();
  /** For each stream under test, and each stream that it may serve, the sequence numbers that fit. */
  readonly #matches = new Map<number, Map<number, number[]>>();

  remember(packet: StoredRtp): void {
    const { stream } = packet;
    if (!this.#histories.has(stream.number) && this.#histories.size < MAX_STREAMS)
      this.#histories.set(stream.number, new History(sourceKey(stream)));
    this.#histories.get(stream.number)?.add(packet);
  }

  test({ stream, timestamp }: StoredRtp, originalSequence: number): void {
    for (const [number, history] of this.#histories) {
      if (history.source === sourceKey(stream) || !history.couldHaveSent(originalSequence, timestamp)) continue;
      const matches = entry(this.#matches, stream.number, () => new Map<number, number[]>());
      entry(matches, number, (): number[] => []).push(originalSequence);
    }
  }

  /** The number of the stream that this one retransmits, given how many of its packets were tested. */
  originalOf(stream: number, tested: number): number | undefined {
    const [best] = [...(this.#matches.get(stream) ?? [])].sort(([, a], [, b]) => b.length - a.length);
    if (!best) return undefined;
    const [number, sequences] = best;
    const isVaried = new Set(sequences).size * MAX_REPEATS >= sequences.length;
    return isVaried && sequences.length >= MIN_SHARE * tested ? number : undefined;
  }
}

import { entry, largest } from '../collections.js';
import { RTP_HEADER_BYTES, sequenceDelta, sourceKey, timestampDelta } from '../rtp/packet.js';
import { buildSenderReport, RTCP_TYPE, readSenderReport, SENDER_REPORT_BYTES, splitCompound } from '../rtp/rtcp.js';
import type { PacketStream, TimedPacket } from './timed-packet.js';

/** Keeps a recording of a single packet from looping at full speed. */
const MIN_PASS_US = 20_000;

/** How far one source's sequence numbers, timestamps and counts advance in one pass. */
class SourceRange {
  packets = 0;
  octets = 0;
  rateHz = 0;
  lastUs = 0;
  #sequence = 0;
  #timestamp = 0;
  readonly #extendedSeqs = { now: 0, low: 0, high: 0 };
  readonly #ticks = { now: 0, low: 0, high: 0, steps: 0 };

  add({ bytes, timeUs, stream }: TimedPacket): void {
    const [sequence, timestamp] = [bytes.readUInt16BE(2), bytes.readUInt32BE(4)];
    if (this.packets++ > 0) {
      move(this.#extendedSeqs, sequenceDelta(sequence, this.#sequence));
      move(this.#ticks, timestampDelta(timestamp, this.#timestamp));
      if (timestamp !== this.#timestamp) this.#ticks.steps++;
    }
    [this.#sequence, this.#timestamp, this.lastUs] = [sequence, timestamp, timeUs];
    this.octets += bytes.length - RTP_HEADER_BYTES;
    this.rateHz ||= stream?.rate?.nominalHz ?? 0;
  }

  get sequences(): number {
    return this.#extendedSeqs.high - this.#extendedSeqs.low + 1;
  }

  /** The mean time from one timestamp to the next, which the last one is taken to last. */
  get stepUs(): number {
    return this.rateHz ? Math.min((this.#stepTicks * 1e6) / this.rateHz, 1e6) : 0;
  }

  get #stepTicks(): number {
    return (this.#ticks.high - this.#ticks.low) / Math.max(1, this.#ticks.steps);
  }

  /**
   * The timestamp offset per pass: the pass's duration, so that sources stay in sync, but at least the source's own
   * range.
   */
  ticks(passUs: number): number {
    return Math.round(Math.max((passUs * this.rateHz) / 1e6, this.#ticks.high - this.#ticks.low + this.#stepTicks));
  }
}

function move(counter: { now: number; low: number; high: number }, by: number): void {
  counter.now += by;
  counter.low = Math.min(counter.low, counter.now);
  counter.high = Math.max(counter.high, counter.now);
}

/**
 * Repeats a pass forever. Sequence numbers, timestamps and Sender Reports keep rising, so that receivers do not take
 * later passes for duplicates. BYE packets are removed.
 */
export async function* looped(pass: () => PacketStream): PacketStream {
  const ranges = new Map<number, SourceRange>();
  let firstUs: number | undefined;
  let lastUs = 0;
  for await (const batch of pass()) {
    for (const packet of batch) {
      firstUs ??= packet.timeUs;
      lastUs = packet.timeUs;
      if (packet.stream) entry(ranges, sourceKey(packet.stream), () => new SourceRange()).add(packet);
    }
    yield batch.flatMap((packet) => repeat(packet, ranges, 0, 0));
  }
  if (firstUs === undefined || ranges.size === 0) return;
  const endUs = Math.max(
    lastUs,
    largest(ranges.values(), (range) => range.lastUs + range.stepUs),
  );
  const passUs = Math.round(Math.max(MIN_PASS_US, endUs - firstUs));
  for (let round = 1; ; round++) {
    for await (const batch of pass()) yield batch.flatMap((packet) => repeat(packet, ranges, round, passUs));
  }
}

function repeat(
  packet: TimedPacket,
  ranges: ReadonlyMap<number, SourceRange>,
  round: number,
  passUs: number,
): TimedPacket[] {
  const { bytes, stream, session } = packet;
  const later = { ...packet, timeUs: packet.timeUs + round * passUs };
  if (stream) {
    const range = ranges.get(sourceKey(stream)) as SourceRange;
    bytes.writeUInt16BE((bytes.readUInt16BE(2) + round * range.sequences) & 0xffff, 2);
    bytes.writeUInt32BE((bytes.readUInt32BE(4) + round * range.ticks(passUs)) >>> 0, 4);
    return [later];
  }
  const parts = splitCompound(bytes);
  for (const part of parts) {
    if (round === 0 || part[1] !== RTCP_TYPE.sr || part.length < SENDER_REPORT_BYTES) continue;
    const report = readSenderReport(part);
    const range = ranges.get(sourceKey({ session, ssrc: report.ssrc })) ?? new SourceRange();
    const advanced = buildSenderReport({
      ssrc: report.ssrc,
      wallClockUs: report.wallClockUs + round * passUs,
      timestamp: report.timestamp + round * range.ticks(passUs),
      packets: report.packets + round * range.packets,
      octets: report.octets + round * range.octets,
    });
    advanced.copy(part, 4, 4);
  }
  const kept = parts.filter((part) => part[1] !== RTCP_TYPE.bye);
  if (kept.length === parts.length) return [later];
  return kept.length > 0 ? [{ ...later, bytes: Buffer.concat(kept) }] : [];
}

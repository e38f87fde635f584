/** Keeps the first packets of each stream whose format is in doubt. A stream that yields a frame is let go at once. */
import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import { payloadOf, type StoredPacket, type StoredRtp } from '../../asf-mapping/packet-reader.js';
import type { RtpStream } from '../../asf-mapping/streams.js';
import { Span } from '../../io/span.js';
import { SampleCollector } from '../../recognition/collector.js';
import { Sample, type SampledPacket } from '../../recognition/sample.js';
import type { PayloadFormat } from '../../sdp/payload-format.js';
import { RetransmissionFinder } from './retransmissions.js';

const MAX_SAMPLE = { packets: 400, perFrame: 32, seen: 50_000, bytes: 1024 * 1024 } as const;
/** For all streams together, with this much counted for each packet besides its payload. */
const MAX_TOTAL_BYTES = 32 * 1024 * 1024;
const PACKET_OVERHEAD_BYTES = 256;
/** At these sizes of its sample, a described stream is tried with its own codec. */
const TRIAL_PACKETS = [8, 64];

/** Whether a format is meant to yield frames. */
export function isMedia({ encoding }: PayloadFormat): boolean {
  return !/^(RED|RTX|CN|TONE|TELEPHONE-EVENT|.*FEC.*)$/.test(encoding);
}

const sizeOf = ({ packets, bytes }: SampleCollector): number => bytes + packets.length * PACKET_OVERHEAD_BYTES;

export class Sampler {
  readonly retransmissions = new RetransmissionFinder();
  readonly #metadata: RecordingMetadata;
  readonly #keepsAll: boolean;
  readonly #collected = new Map<number, SampleCollector>();
  readonly #seen = new Set<number>();
  readonly #open = new Set<number>();
  #streamCount = 0;
  #totalBytes = 0;
  /** Any undescribed stream may be RTX, so the others' sequence numbers have to be followed. */
  #hasUndescribed = false;

  /** With `keepsAll`, no description is trusted, since another is about to replace it. */
  constructor(metadata: RecordingMetadata, keepsAll: boolean) {
    this.#metadata = metadata;
    this.#keepsAll = keepsAll;
  }

  get isFull(): boolean {
    return this.#open.size === 0;
  }

  wants(stream: number): boolean {
    return this.#hasUndescribed || (this.#open.size > 0 && this.#open.has(stream));
  }

  /** It keeps nothing of the packets' own bytes. */
  observe(packets: readonly StoredPacket[]): void {
    if (this.#metadata.streams.size !== this.#streamCount) this.#openNewStreams();
    if (this.isFull && !this.#hasUndescribed) return;
    for (const packet of packets) {
      if (packet.kind !== 'rtp') continue;
      if (this.#open.has(packet.stream.number)) this.#add(packet);
      if (this.#hasUndescribed && !packet.stream.contributor) this.retransmissions.remember(packet);
    }
  }

  /** Empty for a stream that is not in doubt. */
  packetsOf(stream: number): readonly SampledPacket[] {
    return this.#collected.get(stream)?.packets ?? [];
  }

  /** Whether any stream is undescribed, or has yielded no frame as it is described. */
  hasDoubts(): boolean {
    for (const stream of this.#metadata.rtpStreams) this.#tryDescription(stream);
    return this.#collected.size > 0;
  }

  #openNewStreams(): void {
    this.#streamCount = this.#metadata.streams.size;
    for (const { number, format, encrypted, contributor } of this.#metadata.rtpStreams) {
      if (this.#seen.has(number)) continue;
      this.#seen.add(number);
      if (encrypted || contributor || !(isMedia(format) || format.encoding === 'RED')) continue;
      this.#hasUndescribed ||= !format.encoding;
      this.#open.add(number);
      this.#collected.set(number, new SampleCollector(MAX_SAMPLE.perFrame));
    }
  }

  #add(packet: StoredRtp): void {
    const { stream, sequence, timestamp, marker, arrivalUs } = packet;
    const collected = this.#collected.get(stream.number) as SampleCollector;
    const payload = new Span(Buffer.from(payloadOf(packet).view));
    if (payload.length === 0) return;
    if (!stream.format.encoding && payload.length >= 2) this.retransmissions.test(packet, payload.u16(0));
    const before = sizeOf(collected);
    const hasGrown = collected.add({ sequence, timestamp, marker, arrivalUs, payload });
    const [count, bytes] = [collected.packets.length, sizeOf(collected)];
    this.#totalBytes += bytes - before;
    const isFull =
      count >= MAX_SAMPLE.packets ||
      collected.seen >= MAX_SAMPLE.seen ||
      bytes >= MAX_SAMPLE.bytes ||
      this.#totalBytes >= MAX_TOTAL_BYTES;
    if (isFull) this.#open.delete(stream.number);
    if (isFull || (hasGrown && TRIAL_PACKETS.includes(count))) this.#tryDescription(stream);
  }

  #tryDescription({ number, format }: RtpStream): void {
    const collected = this.#collected.get(number);
    if (!collected || this.#keepsAll || !new Sample(collected.packets).yieldsFrames(format)) return;
    this.#totalBytes -= sizeOf(collected);
    this.#collected.delete(number);
    this.#open.delete(number);
  }
}

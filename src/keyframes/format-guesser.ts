import { Span } from '../io/span.js';
import { bytesPerTick } from '../recognition/hints.js';
import { recognise } from '../recognition/recognise.js';
import { Sample, type SampledPacket } from '../recognition/sample.js';
import { type Rtp, spanOf } from '../rtp/packet.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** One large picture can fill a sample and show nothing, so several are taken, and each is dropped once it is tried. */
const GUESS = { packets: 32, samples: 32 } as const;
/** A sender may give its parameter sets only once, in its first packets. */
const OPENING_PACKETS = 6;

/** Recognises an undescribed stream as it arrives, so that its files can be cut at keyframes. Finalizing decides anew. */
export class FormatGuesser {
  /** Its first payloads, and those of the sample that decided. */
  readonly payloads: Span[] = [];
  #packets: SampledPacket[] = [];
  #samples = 0;

  /** Undefined until it has decided, and null if the packets are of no format that can be recognised. */
  push(rtp: Rtp, arrivalUs: number): PayloadFormat | null | undefined {
    const { sequence, timestamp, marker, payloadType } = rtp;
    const payload = new Span(Buffer.from(spanOf(rtp).view));
    if (payload.length > 0) this.#packets.push({ sequence, timestamp, marker, arrivalUs, payload });
    if (this.#packets.length < GUESS.packets) return undefined;
    const sample = new Sample(this.#packets.splice(0));
    const isLast = ++this.#samples === GUESS.samples || bytesPerTick(sample) !== undefined;
    const format = recognise(sample, payloadType);
    const kept = format ? sample.packets : this.#samples === 1 ? sample.packets.slice(0, OPENING_PACKETS) : [];
    this.payloads.push(...kept.map((packet) => packet.payload));
    return format ?? (isLast ? null : undefined);
  }
}

import { Span } from '../io/span.js';
import { SampleCollector } from '../recognition/collector.js';
import { bytesPerTick } from '../recognition/hints.js';
import { recognise } from '../recognition/recognise.js';
import { Sample } from '../recognition/sample.js';
import { type Rtp, spanOf } from '../rtp/packet.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** A sample is small, and is dropped once it has been tried, so several are taken. */
const GUESS = { packets: 48, perFrame: 8, seen: 4096, samples: 16 } as const;
/** A sender may give its parameter sets only once, in its first packets. */
const OPENING_PACKETS = 6;

/** It never throws, so that a bug in a codec cannot reach the receive loop. */
function tryRecognise(sample: Sample, payloadType: number): PayloadFormat | undefined {
  try {
    return recognise(sample, payloadType);
  } catch {
    return undefined;
  }
}

/** Recognises an undescribed stream as it arrives, so that its files can be cut at keyframes. Finalizing decides anew. */
export class FormatGuesser {
  /** Its first payloads, and those of the sample that decided. */
  readonly payloads: Span[] = [];
  #collector = new SampleCollector(GUESS.perFrame);
  #samples = 0;

  /** Undefined until it has decided, and null if the packets are of no format that can be recognised. */
  push(rtp: Rtp, arrivalUs: number): PayloadFormat | null | undefined {
    const { sequence, timestamp, marker, payloadType } = rtp;
    const payload = new Span(Buffer.from(spanOf(rtp).view));
    if (payload.length > 0) this.#collector.add({ sequence, timestamp, marker, arrivalUs, payload });
    const { packets, seen } = this.#collector;
    if (packets.length < GUESS.packets && seen < GUESS.seen) return undefined;
    const sample = new Sample(packets);
    this.#collector = new SampleCollector(GUESS.perFrame);
    const isLast = ++this.#samples === GUESS.samples || bytesPerTick(sample) !== undefined;
    const format = tryRecognise(sample, payloadType);
    const kept = format ? sample.packets : this.#samples === 1 ? sample.packets.slice(0, OPENING_PACKETS) : [];
    this.payloads.push(...kept.map((packet) => packet.payload));
    return format ?? (isLast ? null : undefined);
  }
}

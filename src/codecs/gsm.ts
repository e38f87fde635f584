/** GSM 06.10 (RFC 3551, 4.5.8). A file packs two frames into 65 bytes, with the lowest bit of each field first. */
import { BitReader } from '../io/bits.js';
import { MALFORMED, Span } from '../io/span.js';
import { timestampDelta } from '../rtp/packet.js';
import type { AudioCodec, AudioDepacketizer, AudioFormat, AudioPacket, Sound } from './codec.js';

const FRAME_BYTES = 33;
const FRAME_SAMPLES = 160;
const PAIR_BYTES = 65;
const SIGNATURE = 0xd;

const fourTimes = (subframe: number[]): number[] => [...subframe, ...subframe, ...subframe, ...subframe];
const pulses = (value: number): number[] => Array.from({ length: 13 }, () => value);

/** Eight filter coefficients, then for each subframe its lag, gain, grid, amplitude and pulses. */
const WIDTHS = [6, 6, 5, 5, 4, 4, 3, 3, ...fourTimes([7, 2, 2, 6, ...pulses(3)])];
const SILENT = [32, 32, 20, 11, 8, 5, 3, 2, ...fourTimes([40, 0, 0, 0, ...pulses(4)])];

function fieldsOf(frame: Span): number[] {
  const bits = new BitReader(frame.view);
  if (bits.read(4) !== SIGNATURE) throw MALFORMED;
  return WIDTHS.map((width) => bits.read(width));
}

function pack(first: number[], second: number[]): Buffer {
  const pair = Buffer.alloc(PAIR_BYTES);
  let [held, heldBits, at] = [0, 0, 0];
  for (const [i, value] of [...first, ...second].entries()) {
    held |= value << heldBits;
    for (heldBits += WIDTHS[i % WIDTHS.length] as number; heldBits >= 8; heldBits -= 8, held >>= 8) pair[at++] = held;
  }
  return pair;
}

const FORMAT: AudioFormat = {
  kind: 'audio',
  name: 'GSM',
  tag: 0x31,
  sampleRateHz: 8000,
  channels: 1,
  blockBytes: PAIR_BYTES,
  sampleBits: 0,
  // The samples in a block.
  codecData: Buffer.of(0x40, 0x01),
  silence: { bytes: pack(SILENT, SILENT), samples: 2 * FRAME_SAMPLES },
};

class GsmDepacketizer implements AudioDepacketizer {
  /** A frame that waits for its partner. */
  #single: { fields: number[]; timestamp: number } | undefined;
  #timestamp = 0;

  push({ payload, timestamp }: AudioPacket): Sound[] {
    const frames = Array.from({ length: Math.floor(payload.length / FRAME_BYTES) }, (_, i) =>
      fieldsOf(payload.slice(i * FRAME_BYTES, (i + 1) * FRAME_BYTES)),
    );
    this.#timestamp = timestamp;
    const sounds =
      this.#single && timestampDelta(timestamp, this.#single.timestamp) > 1.5 * FRAME_SAMPLES ? this.end() : [];
    for (const [i, fields] of frames.entries()) {
      if (this.#single) sounds.push(...this.#pair(fields));
      else this.#single = { fields, timestamp: timestamp + i * FRAME_SAMPLES };
    }
    return sounds;
  }

  end(): Sound[] {
    return this.#pair(SILENT);
  }

  durationUs({ length }: Span): number {
    return (Math.floor(length / FRAME_BYTES) * FRAME_SAMPLES * 1e6) / FORMAT.sampleRateHz;
  }

  #pair(second: number[]): Sound[] {
    const first = this.#single;
    this.#single = undefined;
    if (!first) return [];
    const offsetSamples = timestampDelta(first.timestamp, this.#timestamp);
    return [
      { parts: [new Span(pack(first.fields, second))], format: FORMAT, samples: 2 * FRAME_SAMPLES, offsetSamples },
    ];
  }
}

export const GSM: AudioCodec = { kind: 'audio', open: () => new GsmDepacketizer() };

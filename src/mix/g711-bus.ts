/** Two parties with one law of G.711 need no decoding: their bytes, side by side, are stereo G.711. */
import type { Pan } from '../audio/mixer.js';
import { flattestPlace, MAX_SLIPPED_SKEW, Pacer, slipInto } from '../audio/pacer.js';
import { entry, groupBy } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { AudioTrack } from '../frames/track.js';
import { join, lengthOf, Span } from '../io/span.js';
import { BLOCK_US, type Block, type Bus, type Input, stretchOf } from './bus.js';
import { type MixPlan, voicesOverlap } from './plan.js';

const RATE_HZ = 8000;
const BLOCK_SAMPLES = (RATE_HZ * BLOCK_US) / 1e6;
const SILENCE: Record<string, number> = { PCMU: 0xff, PCMA: 0xd5 };

export class G711Bus implements Bus {
  readonly encoding: string;
  readonly rateHz: number = RATE_HZ;
  readonly #zeroUs: number;
  /** By number. */
  readonly #blocks = new Map<number, Buffer>();

  private constructor(encoding: string, zeroUs: number) {
    this.encoding = encoding;
    this.#zeroUs = zeroUs;
  }

  /** Undefined if any sample would have to be converted, or added to another. */
  static for({ pans }: MixPlan, zeroUs: number): G711Bus | undefined {
    const voices = [...pans.keys()];
    const law = voices[0]?.format.encoding ?? '';
    const isPlain = (voice: MediaStream): boolean => {
      const { encoding, clockRateHz = RATE_HZ, channels = 1 } = voice.format;
      const keepsTime = Math.abs(stretchOf(voice) - 1) <= MAX_SLIPPED_SKEW;
      return encoding === law && clockRateHz === RATE_HZ && channels === 1 && keepsTime;
    };
    if (!Object.hasOwn(SILENCE, law) || !voices.every(isPlain)) return undefined;
    const sides = [...groupBy(voices, (voice) => pans.get(voice))];
    return sides.some(([pan, own]) => pan === 'both' || voicesOverlap(own)) ? undefined : new G711Bus(law, zeroUs);
  }

  input(_track: AudioTrack, _stream: MediaStream, pan: Pan): Input {
    const [pacer, channel] = [new Pacer(RATE_HZ, this.#zeroUs), pan === 'left' ? 0 : 1];
    return (frame) => {
      const { position, slip } = pacer.place(frame, lengthOf(frame.parts));
      let next = position;
      for (const part of slip === 0 ? frame.parts : [slipped(join(frame.parts), slip)]) {
        this.#write(channel, next, part);
        next += part.length;
      }
      return pacer.endUs;
    };
  }

  *take(untilUs: number): Generator<Block> {
    // A voice may lag its times by its drift, which is less than a block.
    const end = Math.floor((untilUs - this.#zeroUs) / BLOCK_US) - 1;
    for (const number of [...this.#blocks.keys()].filter((each) => each < end).sort((a, b) => a - b)) {
      yield { timeUs: this.#zeroUs + number * BLOCK_US, bytes: this.#blocks.get(number) as Buffer };
      this.#blocks.delete(number);
    }
  }

  #write(channel: number, position: number, { bytes, start, end }: Span): void {
    for (let from = start; from < end; ) {
      const sample = position + from - start;
      const number = Math.floor(sample / BLOCK_SAMPLES);
      const block = entry(this.#blocks, number, this.#silentBlock);
      const first = (sample - number * BLOCK_SAMPLES) | 0;
      const last = Math.min(end, from + BLOCK_SAMPLES - first);
      for (let to = 2 * first + channel; from < last; from++, to += 2) block[to] = bytes[from] as number;
    }
  }

  readonly #silentBlock = (): Buffer => Buffer.allocUnsafe(2 * BLOCK_SAMPLES).fill(SILENCE[this.encoding] as number);
}

function slipped(codes: Buffer, slip: number): Span {
  return new Span(slipInto(Buffer.allocUnsafe(codes.length + slip), codes, flattestPlace(codes)));
}

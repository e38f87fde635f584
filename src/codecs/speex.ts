/** Speex (RFC 5574). A payload's frames follow one another bit by bit, and a file has each on its own. */
import { BitReader, BitWriter } from '../io/bits.js';
import { MALFORMED, Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import type { AudioCodec } from './codec.js';
import { consecutiveSounds, MAX_PACKET_FRAMES, MONO_ONLY, type SpeechFormat, speechFormat } from './speech.js';

/** By the number of layers above the narrowband one. */
const RATES_HZ = [8000, 16_000, 32_000];
const FRAMES_PER_SECOND = 50;
/** The bits of a layer by its mode, with the five or four that give the mode. */
const NARROW_BITS = [5, 43, 119, 160, 220, 300, 364, 492, 79];
const WIDE_BITS = [4, 36, 112, 192, 352];
const MODE = { userMessage: 13, request: 14, terminator: 15 } as const;
/** The bits of an in-band request's value, by half its code. */
const REQUEST_BITS = [1, 4, 4, 4, 8, 16, 32, 64];
const HEADER_BYTES = 80;
const BITSTREAM_VERSION = 4;

/** A frame is filled up to a whole byte with a zero and then ones. */
function padded(frame: BitWriter, width: number): Buffer {
  const padding = -width & 7;
  return frame.put(0xff >> (9 - padding), padding).bytes;
}

/** Moves past a frame whose narrowband mode has been read. */
function skipLayers(bits: BitReader, mode: number): void {
  bits.skip((NARROW_BITS[mode] ?? Infinity) - 5);
  while (bits.remaining >= 4) {
    if (!bits.flag()) {
      bits.position--;
      return;
    }
    bits.skip((WIDE_BITS[bits.read(3)] ?? Infinity) - 4);
  }
}

function framesOf(payload: Span): Span[][] {
  const bits = new BitReader(payload.view);
  const frames: Span[][] = [];
  while (bits.remaining >= 5) {
    const [start, mode] = [bits.position, bits.read(5)];
    if (mode === MODE.terminator) break;
    if (mode === MODE.request) bits.skip(REQUEST_BITS[bits.read(4) >> 1] as number);
    else if (mode === MODE.userMessage) bits.skip(5 + 8 * bits.read(4));
    else {
      skipLayers(bits, mode);
      if (start === 0 && bits.remaining < 5) return [[payload]];
      const width = bits.position - start;
      bits.position = start;
      if (frames.push([new Span(padded(new BitWriter().copy(bits, width), width))]) > MAX_PACKET_FRAMES)
        throw MALFORMED;
    }
  }
  return frames;
}

/** Mode 0 would go on as loud as the frame before it, so this is mode 1 with no gain, under empty upper layers. */
function silentFrame(upperLayers: number): Buffer {
  const frame = new BitWriter().put(1, 5).put(0, 38);
  for (let layer = 0; layer < upperLayers; layer++) frame.put(0b1000, 4);
  return padded(frame, 43 + 4 * upperLayers);
}

/** The codec's data is the header that Speex has in Ogg: mono, any bit rate, and one frame in a packet. */
function formatOf(rateHz: number, upperLayers: number): SpeechFormat {
  const samples = rateHz / FRAMES_PER_SECOND;
  const header = new Writer().ascii('Speex   ').bytes(Buffer.alloc(20)).u32(1).u32(HEADER_BYTES);
  header.u32(rateHz).u32(upperLayers).u32(BITSTREAM_VERSION).u32(1).u32(0xffff_ffff);
  header.u32(samples).u32(1).u32(1).bytes(Buffer.alloc(12));
  const silence = { bytes: silentFrame(upperLayers), samples };
  return { ...speechFormat('Speex', 0xa109, rateHz, silence), sampleBits: 16, codecData: header.written };
}

export const SPEEX: AudioCodec = {
  kind: 'audio',
  open({ clockRateHz = 0, channels = 1 }) {
    if (channels > 1) return MONO_ONLY;
    if (!RATES_HZ.includes(clockRateHz)) return 'Speex is translated only at 8000, 16000 and 32000 Hz';
    const format = formatOf(clockRateHz, RATES_HZ.indexOf(clockRateHz));
    return { push: ({ payload }) => consecutiveSounds(framesOf(payload), format) };
  },
};

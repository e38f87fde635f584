/** AC-3's sync frames (ATSC A/52, 5.3 and 5.4). */
import { BitReader } from '../../io/bits.js';
import { NO_BYTES } from '../../io/cursor.js';
import { MALFORMED, type Span } from '../../io/span.js';
import type { AudioFormat } from '../codec.js';
import { type AudioSyntax, formatCache } from './audio-syntax.js';

const SYNC_WORD = 0x0b77;
const TAG = 0x2000;
const FRAME_SAMPLES = 1536;
/** A higher `bsid` is another syntax, such as E-AC-3. */
const MAX_BSID = 8;
const RATES_HZ = [48_000, 44_100, 32_000];
/** In kbit/s. Each has two frame size codes, which differ by a word of padding at 44.1 kHz. */
const BITRATES = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
/** By `acmod`, without the LFE channel. */
const CHANNELS = [2, 1, 2, 3, 3, 4, 4, 5];

function frameBytes(rest: Span): number {
  const code = rest.u8(4);
  const [rateHz, kilobits] = [RATES_HZ[code >> 6], BITRATES[(code & 0x3f) >> 1]];
  if (rest.u16(0) !== SYNC_WORD || rest.u8(5) >> 3 > MAX_BSID || !rateHz || !kilobits) throw MALFORMED;
  return 2 * (Math.floor((kilobits * 1000 * FRAME_SAMPLES) / 16 / rateHz) + (rateHz === 44_100 ? code & 1 : 0));
}

function formatOf(frame: Span): AudioFormat {
  const bits = new BitReader(frame.slice(6, 8).view);
  const mode = bits.read(3);
  // A centre channel, surround channels and plain stereo each add a field of two bits.
  const fields = [mode & 1 && mode !== 1, mode & 4, mode === 2].filter(Boolean).length;
  return {
    kind: 'audio',
    name: 'AC-3',
    tag: TAG,
    sampleRateHz: RATES_HZ[frame.u8(4) >> 6] as number,
    channels: (CHANNELS[mode] as number) + bits.skip(2 * fields).read(1),
    blockBytes: 1,
    sampleBits: 0,
    codecData: NO_BYTES,
    silence: undefined,
  };
}

export const AC3: AudioSyntax = {
  syncByte: SYNC_WORD >> 8,
  frameBytes,
  open() {
    const cached = formatCache();
    return (frame) => {
      const format = cached(frame.u8(4) >> 6, () => formatOf(frame));
      return [{ parts: [frame], format, samples: FRAME_SAMPLES, offsetSamples: 0 }];
    };
  },
};

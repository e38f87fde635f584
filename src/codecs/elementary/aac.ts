/** AAC as a stream of bytes: ADTS (ISO/IEC 14496-3, 1.A.2), and LATM in LOAS (1.7.2). */
import { BitReader, BitWriter } from '../../io/bits.js';
import { MALFORMED, type Span } from '../../io/span.js';
import { defaultFormat } from '../../sdp/payload-format.js';
import { readAacConfig } from '../aac-config.js';
import { AAC_LATM } from '../aac-latm.js';
import type { AudioDepacketizer, AudioFormat } from '../codec.js';
import { type AudioSyntax, formatCache } from './audio-syntax.js';

const ADTS_HEADER_BYTES = 7;
const CRC_BYTES = 2;
const BLOCK_SAMPLES = 1024;
const LOAS_HEADER_BYTES = 3;

/** The profile, the rate's index and the channel configuration. */
const configBitsOf = (frame: Span): number => frame.u16(2) & 0xfdc0;

function adtsFormat(configBits: number): AudioFormat {
  const config = new BitWriter()
    .put((configBits >> 14) + 1, 5)
    .put((configBits >> 10) & 0x0f, 4)
    .put((configBits >> 6) & 7, 4)
    .align();
  return readAacConfig(new BitReader(config.bytes)).format;
}

export const ADTS: AudioSyntax = {
  syncByte: 0xff,
  frameBytes(rest) {
    const length = (rest.u32(2) >>> 5) & 0x1fff;
    if ((rest.u16(0) & 0xfff6) !== 0xfff0 || length <= ADTS_HEADER_BYTES) throw MALFORMED;
    return length;
  },
  open() {
    const cached = formatCache();
    return (frame) => {
      const configBits = configBitsOf(frame);
      const format = cached(configBits, () => adtsFormat(configBits));
      const data = frame.slice(ADTS_HEADER_BYTES + (frame.u8(1) & 1 ? 0 : CRC_BYTES));
      return [{ parts: [data], format, samples: BLOCK_SAMPLES * ((frame.u8(6) & 3) + 1), offsetSamples: 0 }];
    };
  },
};

export const LOAS: AudioSyntax = {
  syncByte: 0x56,
  frameBytes(rest) {
    if (rest.u16(0) >> 5 !== 0x2b7) throw MALFORMED;
    return LOAS_HEADER_BYTES + (rest.u16(1) & 0x1fff);
  },
  open() {
    // With no parameters, the payload format takes its configuration from the frames.
    const latm = AAC_LATM.open({ ...defaultFormat(96, 'audio'), encoding: 'MP4A-LATM' }) as AudioDepacketizer;
    return (frame) =>
      latm.push({ payload: frame.slice(LOAS_HEADER_BYTES), timestamp: 0, marker: true, afterLoss: false });
  },
};

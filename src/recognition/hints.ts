/** Formats that the packets cannot settle. For these the user is told what to try. */
import { adtsFrameBytes, adtsSettings, isAdts } from '../codecs/aac-adts.js';
import { median, sum } from '../collections.js';
import type { Span } from '../io/span.js';
import { timestampDelta } from '../rtp/packet.js';
import { NEARLY_ALL, type Sample, shareOf } from './sample.js';

/** In the order of MPEG-4 audio's sampling frequency index. */
const RATES_HZ = [96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000];
const COMMONEST_RATES_HZ = [48_000, 16_000, 8000];
/** The closest two rates are 8% apart. */
const RATE_TOLERANCE = 0.04;
const MIN_PAIRS = 4;
const MIN_PACKETS_FOR_NOISE = 32;
const MAX_CHANNELS = 64;

/** The usual rate that the timestamps keep against arrival. Undefined for a capture whose times are not real. */
function measuredRateHz({ packets }: Sample): number | undefined {
  const half = packets.length >> 1;
  // Each packet of the first half is set against one of the second, which averages out a sender's bursts.
  const spans = packets.slice(0, half).map((early, i) => ({ early, late: packets[i + half] ?? early }));
  const ticks = sum(spans, ({ early, late }) => timestampDelta(late.timestamp, early.timestamp));
  const rateHz = (1e6 * ticks) / sum(spans, ({ early, late }) => late.arrivalUs - early.arrivalUs);
  const usualHz = RATES_HZ.find((usual) => Math.abs(rateHz / usual - 1) <= RATE_TOLERANCE);
  // A stall makes a short sample seem slow, and an opening burst up to twice as fast as it is.
  return usualHz ?? COMMONEST_RATES_HZ.find((common) => rateHz > 0.8 * common && rateHz < 2 * common);
}

/** Set if the payloads are plain samples, whose length is a fixed multiple of the timestamp's step. */
export function bytesPerTick({ pairs }: Sample): number | undefined {
  const ratios = pairs.map(({ before, ticks }) => before.payload.length / ticks);
  const ratio = median(ratios) ?? 0;
  const isSteady = pairs.length >= MIN_PAIRS && shareOf(ratios, (each) => each === ratio) > 0.5;
  return isSteady && Number.isInteger(ratio) && ratio > 0 ? ratio : undefined;
}

/** RFC 3640, 3.3.6: 16-bit AU headers whose sizes account for the rest, or one that describes a fragment. */
function isAacPayload(payload: Span): boolean {
  const units = payload.u16(0) / 16;
  if (!Number.isInteger(units) || units === 0) return false;
  let bytes = 2;
  for (let unit = 1; unit <= units; unit++) bytes += 2 + (payload.u16(2 * unit) >> 3);
  return bytes === payload.length || (units === 1 && bytes > payload.length && !(payload.u8(3) & 7));
}

export function isAac({ packets }: Sample): boolean {
  return packets.length > MIN_PAIRS && shareOf(packets, ({ payload }) => isAacPayload(payload)) >= NEARLY_ALL;
}

/** Any codec's payload header repeats itself. The first bytes of ciphertext take about as many values as chance gives. */
export function isNoise(sample: Sample): boolean {
  if (bytesPerTick(sample) !== undefined) return false;
  const { packets } = sample;
  const values = new Set(packets.map(({ payload }) => payload.u8(0)));
  const byChance = 256 * (1 - Math.exp(-packets.length / 256));
  return packets.length >= MIN_PACKETS_FOR_NOISE && values.size >= 0.8 * byChance;
}

export interface Suggestion {
  /** Completes "it looks like …". */
  kind: string;
  /** What follows the `=` of `--payload`, the likeliest first. */
  formats: string[];
}

export function suggest(sample: Sample): Suggestion | undefined {
  const rateHz = measuredRateHz(sample);
  if (isAac(sample)) return { kind: 'AAC, whose config is not in the packets', formats: [aac(sample, rateHz)] };
  const adts = sample.packets
    .map(({ payload }) => payload)
    .filter((each) => isAdts(each) && adtsFrameBytes(each) <= each.length);
  if (adts[0] && adts.length > MIN_PAIRS && adts.length >= NEARLY_ALL * sample.packets.length) {
    const settings = adtsSettings(adts[0]);
    const [ownHz = 48_000, channels] = [RATES_HZ[(settings >> 10) & 15], (settings >> 6) & 7];
    return { kind: 'AAC in ADTS', formats: [`MPEG4-GENERIC/${ownHz}/${channels || 2}`] };
  }
  const bytes = bytesPerTick(sample);
  if (bytes === undefined) return undefined;
  if (bytes === 1) {
    const names = (rateHz ?? 8000) === 8000 ? ['PCMU', 'PCMA', 'G722'] : ['L8', 'PCMU', 'PCMA'];
    return { kind: 'sound of one byte a sample', formats: names.map((name) => `${name}/${rateHz ?? 8000}`) };
  }
  const formats = [3, 2]
    .filter((width) => bytes % width === 0 && bytes / width <= MAX_CHANNELS)
    .map((width) => `L${8 * width}/${rateHz ?? 48_000}/${bytes / width}`);
  return formats.length > 0 ? { kind: 'uncompressed sound', formats } : undefined;
}

const AAC_LC = 2;
const SINGLE_CHANNEL_ELEMENT = 0;

/** A frame's first element tells mono from stereo. */
function aac({ packets }: Sample, rateHz = 48_000): string {
  const mono = shareOf(packets, ({ payload }) => payload.u8(2 + payload.u16(0) / 8) >> 5 === SINGLE_CHANNEL_ELEMENT);
  const channels = mono > 0.5 ? 1 : 2;
  const config = ((AAC_LC << 11) | (RATES_HZ.indexOf(rateHz) << 7) | (channels << 3)).toString(16);
  return `MPEG4-GENERIC/${rateHz}/${channels};mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config=${config}`;
}

/** Audio is known by its framing, and by timestamps that advance by just the duration that each packet states. */
import { sum } from '../collections.js';
import { BitReader } from '../io/bits.js';
import { lengthOf, MALFORMED, type Span, unlessMalformed } from '../io/span.js';
import { MOST, Sample, shareOf } from './sample.js';
import { formatOf, type Signature } from './signature.js';

/** How many steps of the timestamp must match a packet's duration. */
const MIN_STEPS = 8;

const OPUS_FORMAT = formatOf('audio', 'OPUS', 48_000, { channels: 2 });
const MAX_OPUS_FRAME_BYTES = 1275;
/** Senders that derive timestamps from another clock round them. */
const OPUS_ROUNDING_TICKS = 24;

/** RFC 6716, 3.2 and 3.4: the frames' lengths must fit the packet. */
function isOpusPacket(payload: Span): boolean {
  const code = payload.u8(0) & 3;
  let [at, end] = [1, payload.length];
  const flags = code === 3 ? payload.u8(at++) : 0;
  const frames = code === 3 ? flags & 0x3f : Math.min(code + 1, 2);
  for (let isPadded = (flags & 0x40) !== 0; isPadded; at++) {
    isPadded = payload.u8(at) === 255;
    end -= Math.min(payload.u8(at), 254);
  }
  const isVariable = code === 2 || (flags & 0x80) !== 0;
  for (let frame = 1; isVariable && frame < frames; frame++) {
    const first = payload.u8(at++);
    end -= first < 252 ? first : first + 4 * payload.u8(at++);
  }
  const lastBytes = (end - at) / (isVariable ? 1 : frames);
  return frames > 0 && Number.isInteger(lastBytes) && lastBytes >= 0 && lastBytes <= MAX_OPUS_FRAME_BYTES;
}

const OPUS: Signature = {
  format: OPUS_FORMAT,
  parses: ({ payload }) => isOpusPacket(payload),
  coheres({ pairs }) {
    const format = { ...OPUS_FORMAT, payloadType: 0 };
    const steps = pairs.map(({ before, ticks }) => ({
      ticks,
      durationTicks: new Sample([before]).sounds(format)[0]?.samples ?? Number.NaN,
    }));
    // An encoder keeps its mode and bandwidth for many packets on end.
    const steady = shareOf(pairs, ({ before, after }) => before.payload.u8(0) >> 2 === after.payload.u8(0) >> 2);
    return steady >= 0.5 && keepsTime(steps, OPUS_ROUNDING_TICKS);
  },
};

/** A step of a whole number of packets is a silence that was not sent, and counts neither way. */
function keepsTime(steps: readonly { ticks: number; durationTicks: number }[], roundingTicks: number): boolean {
  const exact = steps.filter(({ ticks, durationTicks }) => Math.abs(ticks - durationTicks) <= roundingTicks).length;
  const silences = steps.filter(({ ticks, durationTicks }) => ticks > durationTicks && ticks % durationTicks === 0);
  return exact >= MIN_STEPS && exact >= MOST * (steps.length - silences.length);
}

/** The bits of a frame by its type: the speech modes, and then the comfort noise (RFC 4867, 3.6). */
const AMR_FRAME_BITS = {
  AMR: [95, 103, 118, 134, 148, 159, 204, 244, 39],
  'AMR-WB': [132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
};
const AMR_NO_MODE = 15;
const AMR_FIRST_EMPTY_TYPE = 14;
const AMR_FRAMES_PER_SECOND = 50;

/** RFC 4867, 4.3 and 4.4. The table of contents must account for the payload's exact length. */
function countAmrFrames(payload: Span, frameBits: readonly number[], isAligned: boolean): number {
  const bits = new BitReader(payload.view);
  const request = bits.read(4);
  if ((request >= frameBits.length - 1 && request !== AMR_NO_MODE) || (isAligned && bits.read(4) !== 0))
    throw MALFORMED;
  let [frames, totalBits] = [0, isAligned ? 8 : 4];
  for (let hasMore = true; hasMore; frames++) {
    hasMore = bits.flag();
    const type = bits.read(4);
    const size = type >= AMR_FIRST_EMPTY_TYPE ? 0 : frameBits[type];
    bits.skip(1);
    if (size === undefined || (isAligned && bits.read(2) !== 0)) throw MALFORMED;
    totalBits += isAligned ? 8 + 8 * Math.ceil(size / 8) : 6 + size;
  }
  if (Math.ceil(totalBits / 8) !== payload.length) throw MALFORMED;
  return frames;
}

function amr(encoding: keyof typeof AMR_FRAME_BITS, clockRateHz: number, isAligned: boolean): Signature {
  const framesIn = (payload: Span): number => countAmrFrames(payload, AMR_FRAME_BITS[encoding], isAligned);
  const frameTicks = clockRateHz / AMR_FRAMES_PER_SECOND;
  return {
    format: formatOf('audio', encoding, clockRateHz, { parameters: `octet-align=${Number(isAligned)}` }),
    parses: ({ payload }) => framesIn(payload) > 0,
    coheres: ({ pairs }) =>
      keepsTime(
        pairs.map(({ before, ticks }) => ({
          ticks,
          durationTicks: frameTicks * (unlessMalformed(() => framesIn(before.payload)) ?? Number.NaN),
        })),
        1,
      ),
  };
}

const MPA_FORMAT = formatOf('audio', 'MPA', 90_000);
const MIN_MPA_FRAMES = 4;

/** RFC 2250, 3.5: 16 zero bits, the offset into a frame, and at offset 0 the sync word. */
const MPEG_AUDIO: Signature = {
  format: MPA_FORMAT,
  parses: ({ payload }) => payload.u16(0) === 0 && (payload.u16(2) > 0 || payload.u16(4) >> 5 === 0x7ff),
  coheres(sample) {
    const sounds = sample.sounds({ ...MPA_FORMAT, payloadType: 0 });
    const bytes = sum(sample.packets, ({ payload }) => payload.length);
    return sounds.length >= MIN_MPA_FRAMES && sum(sounds, ({ parts }) => lengthOf(parts)) >= bytes / 2;
  },
};

const EVENT = { bytes: 4, maxPerPacket: 8, flash: 16, end: 0x80, reserved: 0x40, minPackets: 3 } as const;

/** RFC 4733, 2.3: a key is reported again and again with a growing duration, and then with the end bit. */
const TELEPHONE_EVENT: Signature = {
  format: formatOf('audio', 'TELEPHONE-EVENT', 8000),
  parses: ({ payload }) =>
    payload.length % EVENT.bytes === 0 &&
    payload.length <= EVENT.bytes * EVENT.maxPerPacket &&
    payload.u8(0) <= EVENT.flash &&
    !(payload.u8(1) & EVENT.reserved),
  coheres({ packets }) {
    const payloads = packets.map(({ payload }) => payload).filter(({ length }) => length >= EVENT.bytes);
    const hasEnded = (payload: Span): boolean => (payload.u8(1) & EVENT.end) !== 0 && payload.u16(2) > 0;
    const continued = shareOf([...payloads.slice(1).entries()], ([i, payload]) => {
      const before = payloads[i] as Span;
      return payload.u8(0) === before.u8(0) && payload.u16(2) >= before.u16(2);
    });
    return payloads.length >= EVENT.minPackets && payloads.some(hasEnded) && continued > 0.5;
  },
};

/** Stricter tests come first. Octet-aligned AMR at its lowest rate also parses as bandwidth-efficient. */
export const AUDIO_SIGNATURES: readonly Signature[] = [
  MPEG_AUDIO,
  amr('AMR', 8000, true),
  amr('AMR-WB', 16_000, true),
  amr('AMR', 8000, false),
  amr('AMR-WB', 16_000, false),
  TELEPHONE_EVENT,
  OPUS,
];

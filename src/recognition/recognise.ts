/** Tells a payload format from a sample of packets. */
import { groupBy } from '../collections.js';
import { unlessMalformed } from '../io/span.js';
import { redBlocks } from '../repair/red.js';
import { defaultFormat, formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { AUDIO_SIGNATURES } from './audio-signatures.js';
import { bytesPerTick, isAac } from './hints.js';
import { MOST, NEARLY_ALL, Sample, shareOf } from './sample.js';
import type { Signature } from './signature.js';
import { MPEG_TS, VIDEO_SIGNATURES } from './video-signatures.js';

const SIGNATURES = [MPEG_TS, ...AUDIO_SIGNATURES, ...VIDEO_SIGNATURES];
/** RFC 3551 has assigned the types below this. */
const FIRST_FREE_TYPE = 35;
const MIN_REDUNDANT_BLOCKS = 6;

function parses(signature: Signature, { packets }: Sample): boolean {
  return shareOf(packets, signature.parses) >= NEARLY_ALL;
}

function matches(signature: Signature, sample: Sample): boolean {
  return parses(signature, sample) && unlessMalformed(() => signature.coheres(sample)) === true;
}

/** Whether a sample would be recognised as this format, if no other were tried. */
export function looksLike(sample: Sample, format: PayloadFormat): boolean {
  return SIGNATURES.some((each) => isSameCodec(each.format, format) && matches(each, sample));
}

export function recognise(sample: Sample, payloadType: number): PayloadFormat | undefined {
  // Quiet samples and AAC's headers repeat their first bytes, and could pass for another format's header.
  const candidates = bytesPerTick(sample) !== undefined || isAac(sample) ? [MPEG_TS] : SIGNATURES;
  const match = candidates.find((each) => matches(each, sample));
  return match && { ...match.format, payloadType };
}

/** Whether two formats are read alike. AMR's two packings are not. */
export function isSameCodec(a: Signature['format'], b: Signature['format']): boolean {
  const isAligned = (format: Signature['format']): boolean =>
    formatParameter({ ...format, payloadType: 0 }, 'octet-align') === '1';
  return a.encoding === b.encoding && isAligned(a) === isAligned(b);
}

/** For a sample that is too short to be recognised alone: whether it could be of a format that a sibling has. */
export function admits(sample: Sample, format: PayloadFormat): boolean {
  const signature = SIGNATURES.find((each) => isSameCodec(each.format, format));
  return signature ? parses(signature, sample) : sample.packets.length === 0;
}

/** The primary blocks of RED (RFC 2198), by their payload types. */
export function insideRed({ packets }: Sample): Map<number, Sample> {
  const primaries = packets.flatMap((packet) => {
    const primary = redBlocks(packet.payload, packet.timestamp)?.at(-1);
    return primary && primary.payload.length > 0 ? [{ ...packet, ...primary }] : [];
  });
  return new Map(
    [...groupBy(primaries, ({ payloadType }) => payloadType)].map(([type, own]) => [type, new Sample(own)]),
  );
}

/**
 * Fragments of H.264 and H.265 also parse as RED with slices of H.264 inside, but never show a keyframe there. H.265's
 * header is too particular to be met by chance. For any other format, the reading that yields frames is the true one.
 */
function isRatherPlain(sample: Sample, inner: Sample, inside: PayloadFormat): boolean {
  if (inner.yieldsFrames(inside)) return false;
  const plain = recognise(sample, 0);
  if (plain?.media !== 'video') return false;
  return inside.encoding === 'H264' || plain.encoding === 'H265' || sample.yieldsFrames(plain);
}

/**
 * Any payload whose first bit is clear parses as RED. So what is inside must be recognised, or else the redundant blocks
 * must bear the timestamps of earlier packets. `describedAs` gives what the session says of a type.
 */
export function recogniseRed(
  sample: Sample,
  payloadType: number,
  describedAs: (payloadType: number) => PayloadFormat,
): PayloadFormat | undefined {
  const { packets } = sample;
  if (bytesPerTick(sample) !== undefined) return undefined;
  const [main] = [...insideRed(sample)].sort(([, a], [, b]) => b.packets.length - a.packets.length);
  if (!main || main[0] === payloadType || main[1].packets.length < packets.length / 2) return undefined;
  const blocks = packets.map(({ payload, timestamp }) => redBlocks(payload, timestamp));
  if (shareOf(blocks, Boolean) < NEARLY_ALL) return undefined;
  const [type, inner] = main;
  const recognised = type >= FIRST_FREE_TYPE ? recognise(inner, type) : undefined;
  const timestamps = new Set(packets.map(({ timestamp }) => timestamp));
  const redundant = blocks.flatMap((own) => own?.filter(({ timestamp }) => timestamp !== own.at(-1)?.timestamp) ?? []);
  const repeats =
    redundant.length >= MIN_REDUNDANT_BLOCKS &&
    shareOf(redundant, ({ timestamp }) => timestamps.has(timestamp)) >= MOST / 2;
  if (!repeats && (!recognised || isRatherPlain(sample, inner, recognised))) return undefined;
  const { media, clockRateHz, channels } = recognised ?? describedAs(type);
  return { ...defaultFormat(payloadType, media), media, encoding: 'RED', clockRateHz, channels };
}

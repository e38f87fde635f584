import { parse } from 'sdp-transform';
import { DIMENSIONS, defaultFormat, formatParameter, type PayloadFormat, withParameters } from './payload-format.js';

/** The formats of one media section: those that `m=` lists, and any that only an attribute names. */
export function readFormats(
  media: string,
  listed: readonly number[],
  lines: readonly string[],
  warn: (message: string) => void,
): PayloadFormat[] {
  const attributes = parse(['m=-', ...lines.filter((line) => /^a=(rtpmap|fmtp):/.test(line))].join('\n')).media[0];
  const formats = new Map(listed.map((type) => [type, { ...defaultFormat(type, media), media }]));

  const maps = (attributes?.rtp ?? []).filter(({ payload, codec }) => isPayloadType(payload) && codec);
  for (const { payload, codec, rate, encoding } of maps) {
    const standard = defaultFormat(payload, media);
    const name = String(codec).toUpperCase();
    const clockRateHz = within(rate, 2 ** 32) ?? (name === standard.encoding ? standard.clockRateHz : undefined);
    formats.set(payload, { ...standard, media, encoding: name, clockRateHz, channels: within(encoding, 256) });
  }
  for (const { payload, config } of attributes?.fmtp ?? []) {
    // Some cameras number their only `a=fmtp` wrongly.
    const format = formats.get(payload) ?? (listed.length === 1 ? formats.get(listed[0] as number) : undefined);
    if (!formats.has(payload)) warn(`a=fmtp names payload type ${payload}, which the m= line does not list`);
    if (format && !format.parameters) format.parameters = String(config);
  }

  const unnamed = [...formats.values()].filter((format) => !format.encoding);
  const unlisted = [...formats.values()].filter((format) => !listed.includes(format.payloadType));
  for (const { payloadType } of unlisted)
    warn(`a=rtpmap names payload type ${payloadType}, which the m= line does not list`);
  for (const format of unnamed) {
    const { payloadType, parameters } = format;
    const guess = unnamed.length === 1 && unlisted.length === 1 ? unlisted[0] : guessFromParameters(format);
    if (guess) formats.set(payloadType, { ...guess, payloadType, parameters: parameters || guess.parameters });
    warn(
      `payload type ${payloadType} has no a=rtpmap; ${guess ? `taking it for ${guess.encoding}` : 'it is recorded as it comes'}`,
    );
  }
  return [...formats.values()].map((format) => (format.encoding === 'JPEG' ? withDimensions(format, lines) : format));
}

/** The largest side that RFC 2435's header can give. */
const MAX_JPEG_HEADER_PIXELS = 2040;

/** A file stores only `a=rtpmap` and `a=fmtp` with a stream, so a size that its packets cannot give goes there. */
function withDimensions(format: PayloadFormat, lines: readonly string[]): PayloadFormat {
  const pattern = new RegExp(
    `^a=(?:x-dimensions:|framesize:${format.payloadType} ) *(\\d{1,5}) *[,-] *(\\d{1,5}) *$`,
    'i',
  );
  const size = pattern
    .exec(lines.find((line) => pattern.test(line)) ?? '')
    ?.slice(1)
    .map(Number);
  const isNeeded = size?.some((side) => side > MAX_JPEG_HEADER_PIXELS);
  return isNeeded ? withParameters(format, { [DIMENSIONS]: String(size) }) : format;
}

export function isPayloadType(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value < 128;
}

function within(value: unknown, limit: number): number | undefined {
  return typeof value === 'number' && Number.isInteger(value) && value > 0 && value < limit ? value : undefined;
}

function guessFromParameters(format: PayloadFormat): PayloadFormat | undefined {
  const encoding = formatParameter(format, 'sprop-vps')
    ? 'H265'
    : formatParameter(format, 'sprop-parameter-sets') && 'H264';
  return encoding ? { ...format, encoding, clockRateHz: 90_000 } : undefined;
}

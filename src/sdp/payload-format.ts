/** What a payload type means. */
export interface PayloadFormat {
  payloadType: number;
  /** `audio`, `video`, `application` and so on. */
  media: string;
  /** In upper case, as encoding names are case-insensitive. Empty if unknown. */
  encoding: string;
  clockRateHz: number | undefined;
  channels: number | undefined;
  /** The `a=fmtp` value after the payload type. */
  parameters: string;
}

/** The `a=fmtp` parameter that keeps a JPEG stream's size with its format, as `width,height`. */
export const DIMENSIONS = 'x-dimensions';

/** Starts the name of a parameter that came in band while the format was only a guess, so that it describes nothing. */
export const GUESSED = 'x-guessed-';

/** RFC 3551, tables 4 and 5. */
const STATIC_TYPES: Record<number, [media: string, encoding: string, clockRateHz: number, channels?: number]> = {
  0: ['audio', 'PCMU', 8000],
  3: ['audio', 'GSM', 8000],
  4: ['audio', 'G723', 8000],
  5: ['audio', 'DVI4', 8000],
  6: ['audio', 'DVI4', 16_000],
  7: ['audio', 'LPC', 8000],
  8: ['audio', 'PCMA', 8000],
  9: ['audio', 'G722', 8000],
  10: ['audio', 'L16', 44_100, 2],
  11: ['audio', 'L16', 44_100],
  12: ['audio', 'QCELP', 8000],
  13: ['audio', 'CN', 8000],
  14: ['audio', 'MPA', 90_000],
  15: ['audio', 'G728', 8000],
  16: ['audio', 'DVI4', 11_025],
  17: ['audio', 'DVI4', 22_050],
  18: ['audio', 'G729', 8000],
  25: ['video', 'CELB', 90_000],
  26: ['video', 'JPEG', 90_000],
  28: ['video', 'NV', 90_000],
  31: ['video', 'H261', 90_000],
  32: ['video', 'MPV', 90_000],
  33: ['video', 'MP2T', 90_000],
  34: ['video', 'H263', 90_000],
};

/** All that is known of a payload type without a description: its static meaning, if it has one. */
export function defaultFormat(payloadType: number, sessionMedia: string): PayloadFormat {
  const [media = sessionMedia, encoding = '', clockRateHz, channels] = STATIC_TYPES[payloadType] ?? [];
  return { payloadType, media, encoding, clockRateHz, channels, parameters: '' };
}

/** `H264/90000`, `OPUS/48000/2`, or `unknown`. */
export function formatName({ encoding, clockRateHz, channels }: PayloadFormat): string {
  return encoding ? [encoding, clockRateHz, clockRateHz && channels].filter(Boolean).join('/') : 'unknown';
}

/** The `a=rtpmap` and `a=fmtp` lines that declare a format. */
export function formatAttributes(format: PayloadFormat): string[] {
  const { payloadType, encoding, parameters } = format;
  return [
    ...(encoding ? [`a=rtpmap:${payloadType} ${formatName(format)}`] : []),
    ...(parameters ? [`a=fmtp:${payloadType} ${parameters}`] : []),
  ];
}

/** Equal for formats that mean the same. */
export function formatKey(format: PayloadFormat): string {
  return `${format.payloadType} ${formatName(format)} ${format.parameters}`;
}

/** One `a=fmtp` parameter, by its lower-case name. */
export function formatParameter({ parameters }: PayloadFormat, name: string): string | undefined {
  for (const pair of parameters.split(';')) {
    const [key = '', ...value] = pair.split('=');
    if (key.trim().toLowerCase() === name) return value.join('=').trim();
  }
  return undefined;
}

/** Whether it carries other packets, or the means to rebuild them. */
export function isRepairFormat({ encoding }: PayloadFormat): boolean {
  return encoding === 'RTX' || encoding === 'RED' || encoding === 'ULPFEC';
}

/** The format with some `a=fmtp` parameters set, by their lower-case names. */
export function withParameters(format: PayloadFormat, changed: Record<string, string> = {}): PayloadFormat {
  const names = Object.keys(changed).filter((name) => formatParameter(format, name) !== changed[name]);
  if (names.length === 0) return format;
  const kept = format.parameters
    .split(';')
    .filter((pair) => pair.trim() && !names.includes(pair.split('=')[0]?.trim().toLowerCase() ?? ''));
  return { ...format, parameters: [...kept, ...names.map((name) => `${name}=${changed[name]}`)].join(';') };
}

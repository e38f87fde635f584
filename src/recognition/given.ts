/** Formats that the user gives, with `--payload` or in an SDP. */
import { codecOf } from '../codecs/table.js';
import { type SessionDescription, sessionsIn } from '../sdp/description.js';
import { type PayloadFormat, withParameters } from '../sdp/payload-format.js';
import { parsePayloadOption } from '../sdp/payload-option.js';

export interface Overrides {
  /** Values of `--payload`. Of two for one payload type, the later holds. */
  payload?: readonly string[] | undefined;
  /** Replaces what the recording's own SDP said of payload types. */
  description?: SessionDescription | undefined;
}

export interface GivenFormat {
  port: number | undefined;
  format: PayloadFormat;
}

const VIDEO_RATE_HZ = 90_000;

export function payloadFormats(options: readonly string[] = []): GivenFormat[] {
  return options.flatMap((text) => {
    const option = parsePayloadOption(text);
    if (!option) return [];
    const format = { ...option.format, media: option.format.clockRateHz === VIDEO_RATE_HZ ? 'video' : 'audio' };
    return [{ port: option.port, format: { ...format, media: codecOf(format)?.kind ?? format.media } }];
  });
}

export function sdpFormats(description: SessionDescription | undefined): GivenFormat[] {
  return (description ? sessionsIn(description) : []).flatMap(({ rtp, formats }) =>
    formats.filter(({ encoding }) => encoding).map((format) => ({ port: rtp.port, format })),
  );
}

/** Sessions often use one number for sound and for pictures, and a format is meant for only one of them. */
export function suitsMedia(format: PayloadFormat, media: string): boolean {
  return format.media === media || (media !== 'audio' && media !== 'video');
}

/** A format of the same codec keeps the parameters that the new one does not set. */
export function overlaid(old: PayloadFormat | undefined, format: PayloadFormat): PayloadFormat {
  if (old?.encoding !== format.encoding || !old.parameters) return format;
  const pairs = format.parameters.split(';').filter((pair) => pair.trim());
  if (!pairs.every((pair) => pair.includes('='))) return format;
  const changed = pairs.map((pair) => {
    const at = pair.indexOf('=');
    return [pair.slice(0, at).trim().toLowerCase(), pair.slice(at + 1).trim()];
  });
  return withParameters({ ...format, parameters: old.parameters }, Object.fromEntries(changed));
}

/** For recording, so that the jitter buffer, repair and the cutting of segments know the formats too. */
export function withPayloads(description: SessionDescription, options: readonly string[]): SessionDescription {
  const given = payloadFormats(options);
  const sessions = description.sessions.map((session) => {
    const formats = new Map(session.formats.map((format) => [format.payloadType, format]));
    for (const { port, format } of given) {
      const old = session.formats.find(({ payloadType }) => payloadType === format.payloadType);
      const applies = port === undefined ? suitsMedia(format, old?.media ?? session.media) : port === session.rtp.port;
      if (applies) formats.set(format.payloadType, overlaid(old, format));
    }
    return { ...session, formats: [...formats.values()] };
  });
  return { ...description, sessions };
}

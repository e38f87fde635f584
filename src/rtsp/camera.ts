/** What an RTSP server's SDP means to a client. */
import { parseSdp, type SessionDescription, sessionOf } from '../sdp/description.js';
import { isRtpProtocol, valuesOf } from '../sdp/media-section.js';
import { parseRange } from './range.js';

export interface CameraDescription {
  /** With a session for each track, and without the URLs, which may have secrets in them. */
  description: SessionDescription;
  /** The aggregate control URL, and the control URL of each session. */
  url: string;
  trackUrls: string[];
  /** It is a recording rather than a live source. */
  hasEnd: boolean;
}

/**
 * The first port noted in the recording. The negotiated ports change with each connection, and interleaved tracks have
 * none.
 */
const NOMINAL_PORT = 5004;
const MAX_TRACKS = 64;

/** Servers expect a relative control to be appended, even after a query, and not to be resolved as RFC 3986 would. */
export function controlUrl(base: string, control: string | undefined): string {
  if (control === undefined || control === '*' || control === '') return base;
  if (/^rtsps?:\/\//i.test(control)) return control;
  if (control.startsWith('/')) return (/^[^/]*\/\/[^/?]*/.exec(base)?.[0] ?? '') + control;
  return `${base}${base.endsWith('/') || control.startsWith('?') ? '' : '/'}${control}`;
}

export function describeCamera(sdp: Uint8Array, base: string): CameraDescription {
  const parsed = parseSdp(sdp);
  const tracks = parsed.sections.filter(({ protocol }) => isRtpProtocol(protocol)).slice(0, MAX_TRACKS);
  const sessions = tracks.map((section, i) => {
    const rtp = { address: '0.0.0.0', port: NOMINAL_PORT + 2 * i };
    return { ...sessionOf(section, rtp), rtcp: { ...rtp, port: rtp.port + 1 }, filter: undefined };
  });
  const skipped = parsed.sections
    .filter((section) => !tracks.includes(section))
    .map(({ line, protocol }) => {
      return { line, reason: isRtpProtocol(protocol) ? `is beyond the limit of ${MAX_TRACKS} tracks` : 'is not RTP' };
    });
  const text = parsed.text.replace(/^.*(?:a=control:|rtsps?:\/\/).*\r\n/gim, '');
  return {
    description: {
      ...parsed,
      text,
      sessions,
      skipped,
      warnings: parsed.warnings.filter((warning) => !warning.includes('c= address')),
    },
    url: controlUrl(base, valuesOf(parsed.sessionLines, 'a=control:')[0]),
    trackUrls: tracks.map(({ attributes: { control } }) =>
      controlUrl(base, control === undefined ? undefined : String(control)),
    ),
    hasEnd: (parseRange(valuesOf(parsed.sessionLines, 'a=range:')[0] ?? '')?.endMs ?? 0) > 0,
  };
}

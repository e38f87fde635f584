/** What an RTSP server's SDP means to a client. */
import { parseSdp, type SessionDescription, sessionOf } from '../sdp/description.js';
import { isRtpProtocol, valuesOf } from '../sdp/media-section.js';
import { type ControlUrls, controlUrls } from './control-url.js';
import { type ClosedRange, parseClosedRange } from './range.js';

export { controlUrl } from './control-url.js';

export interface CameraDescription {
  /** With a session for each track, and without the URLs, which may have secrets in them. */
  description: SessionDescription;
  urls: ControlUrls;
  /** Undefined for a live source. */
  range: ClosedRange | undefined;
}

/**
 * The first port noted in the recording. The negotiated ports change with each connection, and interleaved tracks have
 * none.
 */
const NOMINAL_PORT = 5004;
const MAX_TRACKS = 64;

/** How messages name a track. */
export const trackName = (index: number, media: string): string => `track ${index + 1} (${media})`;

/** Names the tracks of `before` that `after` lacks. The rest may have moved up, so they are matched by media type. */
export function withdrawnTracks(before: CameraDescription, after: CameraDescription): string[] {
  const unmatched = after.description.sessions.map(({ media }) => media);
  return before.description.sessions.flatMap(({ media }, index) => {
    if (!unmatched.includes(media)) return trackName(index, media);
    unmatched.splice(unmatched.indexOf(media), 1);
    return [];
  });
}

/** The session's range, or else the longest of the tracks' ranges, unless one of those is open (RFC 2326, C.1.5). */
function rangeOf({ sessionLines, text }: SessionDescription): ClosedRange | undefined {
  const rangesIn = (lines: string[]): (ClosedRange | undefined)[] => valuesOf(lines, 'a=range:').map(parseClosedRange);
  const lengthOf = (range?: ClosedRange): number => (range ? range.endMs - range.startMs : 0);
  const ofTracks = rangesIn(text.split('\r\n').slice(sessionLines.length));
  const longest = ofTracks.includes(undefined) ? undefined : ofTracks.sort((a, b) => lengthOf(b) - lengthOf(a))[0];
  return rangesIn(sessionLines).find(Boolean) ?? longest;
}

export function describeCamera(sdp: Uint8Array, requestUrl: string, contentBase?: string): CameraDescription {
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
    urls: controlUrls(
      requestUrl,
      contentBase,
      valuesOf(parsed.sessionLines, 'a=control:')[0],
      tracks.map(({ attributes: { control } }) => (control === undefined ? undefined : String(control))),
    ),
    range: rangeOf(parsed),
  };
}

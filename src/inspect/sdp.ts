import { formatEndpoint, isMulticast } from '../address.js';
import { refusalOf } from '../frames/depacketizers.js';
import type { SessionDescription } from '../sdp/description.js';
import { formatName } from '../sdp/payload-format.js';
import { readTimings } from '../sdp/timing.js';
import { isOpaque } from '../srtp/keys.js';

/** What `inspect --json` prints for an SDP, without its keys. These names are stable; new ones may be added. */
export interface SdpReport {
  kind: 'sdp';
  title: string | null;
  description: string | null;
  /** ISO 8601, or null for an open side. */
  times: {
    start: string | null;
    end: string | null;
    repeats: { intervalMs: number; durationMs: number; offsetsMs: number[] }[];
  }[];
  /** What would be joined or listened on. */
  sessions: {
    media: string;
    rtp: string;
    rtcp: string;
    multicast: boolean;
    filter: { mode: 'incl' | 'excl'; sources: string[] } | null;
    encryption: 'none' | 'keyed' | 'no key';
    formats: { payloadType: number; format: string; whyNotPlayed: string | null }[];
  }[];
  /** Media lines that would not be recorded. */
  skipped: { line: string; reason: string; formats: string[] }[];
  warnings: string[];
}

export function inspectSdp({
  title,
  info,
  sessionLines,
  sessions,
  sections,
  skipped,
  warnings,
}: SessionDescription): SdpReport {
  return {
    kind: 'sdp',
    title: title ?? null,
    description: info ?? null,
    times: readTimings(sessionLines).map(({ startMs, endMs, repeats }) => ({
      start: new Date(startMs).toJSON(),
      end: new Date(endMs).toJSON(),
      repeats,
    })),
    sessions: sessions.map((session) => ({
      media: session.media,
      rtp: formatEndpoint(session.rtp),
      rtcp: formatEndpoint(session.rtcp),
      multicast: isMulticast(session.rtp.address),
      filter: session.filter ?? null,
      encryption: isOpaque(session) ? 'no key' : session.keys.length > 0 ? 'keyed' : 'none',
      formats: session.formats.map((format) => ({
        payloadType: format.payloadType,
        format: formatName(format),
        whyNotPlayed: refusalOf({ format, encrypted: isOpaque(session), contributor: false }) ?? null,
      })),
    })),
    skipped: skipped.map((each) => ({
      ...each,
      formats: sections.find(({ line }) => line === each.line)?.formats.map(formatName) ?? [],
    })),
    warnings,
  };
}

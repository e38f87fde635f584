/** A playlist as RTSP offers it: a few tracks, each of sources that follow one another. */

import { groupBy, largest } from '../collections.js';
import { isMatrixFormat } from '../repair/matrix-fec.js';
import type { Playlist, PlaylistStream } from '../replay/playlist.js';
import { sourceKey } from '../rtp/packet.js';
import { formatName, isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';

export interface RtspTrack {
  media: string;
  /** The main one is first. */
  formats: PayloadFormat[];
  sources: Set<number>;
}

/** A stream's end is an estimate, and a sender's last packets may come after its successor's first. */
const OVERLAP_MS = 250;
/** Each track takes two of the 256 channels. */
const MAX_TRACKS = 128;
const SIDE_ENCODINGS = new Set(['TELEPHONE-EVENT', 'CN']);

/** Streams that no SDP could describe, or that would be of no use to a player, are left out. */
export function tracksOf(playlist: Playlist): RtspTrack[] {
  const usable = playlist.streams.filter(
    ({ format, contributor, encrypted, rate }) => format.encoding && rate && !contributor && !encrypted,
  );
  const isSide = ({ format }: PlaylistStream): boolean =>
    SIDE_ENCODINGS.has(format.encoding) ||
    isMatrixFormat(format) ||
    (isRepairFormat(format) && format.encoding !== 'RED');
  const tracks: (RtspTrack & { role: string; endMs: number })[] = [];
  for (const [key, streams] of groupBy(
    usable.toSorted((a, b) => a.startMs - b.startMs),
    sourceKey,
  )) {
    const main = streams.find((stream) => !isSide(stream));
    if (!main) continue;
    const formats = [main, ...streams].map((stream) => playlist.formatAt(stream, stream.startMs));
    const role = `${main.session} ${main.format.payloadType} ${formatName(main.format)}`;
    const startMs = main.startMs + Math.min(OVERLAP_MS, (main.endMs - main.startMs) / 2);
    let track = tracks.find((each) => each.role === role && each.endMs <= startMs);
    if (!track && tracks.length >= MAX_TRACKS) continue;
    if (!track) {
      track = { media: main.format.media, formats: [], sources: new Set(), role, endMs: 0 };
      tracks.push(track);
    }
    for (const format of formats)
      if (!track.formats.some(({ payloadType }) => payloadType === format.payloadType)) track.formats.push(format);
    track.sources.add(key);
    track.endMs = largest(streams, ({ endMs }) => endMs);
  }
  return tracks;
}

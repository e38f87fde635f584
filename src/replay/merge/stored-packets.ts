/** A playlist's packets as they are stored, with all that their files say of them. Copies are merged. */
import { STREAM_TYPE } from '../../asf-mapping/format.js';
import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import { dataOf, fingerprintOfStored, type StoredPacket } from '../../asf-mapping/packet-reader.js';
import type { RtpStream } from '../../asf-mapping/streams.js';
import type { Gap } from '../../reader/gaps.js';
import type { Recording } from '../../reader/recording.js';
import { playlistUs } from '../placement.js';
import type { Playlist, PlaylistItem } from '../playlist.js';
import type { TimeRange } from '../timed-packet.js';
import { merge } from './merge.js';
import { rtcpTraits, rtpTraits, type Timed, type Traits } from './traits.js';

const MAX_GAPS = 1000;

export interface SourceFile {
  item: PlaylistItem;
  metadata: RecordingMetadata;
  /** The damage that has been passed over so far. */
  gaps: Gap[];
}

/** Its times are the playlist's, and those inside `stored` are still its file's. */
export interface PlacedPacket extends Timed {
  stored: StoredPacket;
  file: SourceFile;
}

/**
 * The range is that of replay, but the SDES changes that came before it in its first file are given too. `onFile` hears
 * of each file before any of its packets is given. The packets are the caller's to keep.
 */
export function storedPackets(
  playlist: Playlist,
  range: TimeRange,
  onFile?: (file: SourceFile) => void,
): AsyncIterable<PlacedPacket[]> {
  const read = (copy: number, toRead: TimeRange): AsyncIterable<PlacedPacket[]> =>
    playlist.read(
      toRead,
      (recording, item, own) => {
        const { draft, metadata } = recording;
        const [file, report]: [SourceFile, typeof draft.onGap] = [{ item, metadata, gaps: [] }, draft.onGap];
        draft.onGap &&= (gap) => {
          if (file.gaps.length < MAX_GAPS) file.gaps.push(gap);
          report?.(gap);
        };
        onFile?.(file);
        return packetsIn(recording, file, own);
      },
      copy,
    );
  return playlist.copies > 1 ? merge(playlist, range, read, traitsOf) : read(0, range);
}

async function* packetsIn(
  recording: Recording,
  file: SourceFile,
  { startMs, endMs }: { startMs: number; endMs: number },
): AsyncGenerator<PlacedPacket[]> {
  const { item, metadata } = file;
  const start = await recording.seek(startMs);
  const hasSdesChanges = [...metadata.streams.values()].some(({ properties }) => properties.type === STREAM_TYPE.sdes);
  const isStructured = metadata.mode === 'structure';
  const isWanted = (packet: StoredPacket): boolean => {
    const { sendTimeMs, stream, offset } = packet.object;
    if (sendTimeMs >= endMs) return false;
    if (packet.kind === 'sdes') return true;
    // A live file may have gained streams since the playlist was built.
    const isKnown = packet.kind === 'rtp' ? item.streams.has(stream) : packet.session < item.sessions.length;
    return isKnown && sendTimeMs >= start.timeMs && offset >= (start.keyframes.get(stream) ?? start.offset);
  };
  let ownUs = 0;
  for await (const { packets, units } of recording.draft.batches({ offset: hasSdesChanges ? 0 : start.offset })) {
    yield packets.filter(isWanted).map((stored) => {
      const sendUs = stored.object.sendTimeMs * 1000;
      const arrivalUs = stored.kind === 'sdes' ? sendUs : stored.arrivalUs;
      ownUs = Math.max(ownUs, isStructured ? sendUs : arrivalUs);
      return { stored, file, timeUs: playlistUs(item, ownUs), arrivalUs: playlistUs(item, arrivalUs) };
    });
    if ((units.at(-1)?.sendTimeMs ?? 0) >= endMs) return;
  }
}

function traitsOf({ stored, file: { item } }: PlacedPacket): Traits {
  const bytes = stored.object.dataEnd - stored.object.dataStart;
  if (stored.kind === 'sdes') return { maxDelayUs: 0, bytes, outside: 'before' };
  if (stored.kind === 'rtcp') return rtcpTraits(item.sessions[stored.session] as number, dataOf(stored.object));
  const { sequence, timestamp } = stored;
  const stream = item.streams.get(stored.stream.number) as RtpStream;
  return rtpTraits({ stream, sequence, timestamp }, fingerprintOfStored(stored), bytes);
}

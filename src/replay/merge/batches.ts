/** The copies of a session as the input of the media path. */
import type { StoredPacket } from '../../asf-mapping/packet-reader.js';
import type { RtpStream } from '../../asf-mapping/streams.js';
import type { MediaBatch, MediaHeader } from '../../frames/input.js';
import type { Playlist, PlaylistItem } from '../playlist.js';
import type { TimeRange } from '../timed-packet.js';
import { type SourceFile, storedPackets } from './stored-packets.js';

/** A stored origin has 16 bits, and the copy goes above them. */
const ORIGINS = 0x10000;

type HeaderOf = (file: SourceFile, item: PlaylistItem) => MediaHeader;

/** `streams` are the playlist's by number, with the formats to read them by. */
export async function* mergedBatches(
  playlist: Playlist,
  range: TimeRange,
  streams: ReadonlyMap<number, RtpStream>,
  headerOf: HeaderOf,
): AsyncGenerator<MediaBatch> {
  const files: (SourceFile | undefined)[] = [];
  let header = mergedHeader(files, headerOf);
  let [packets, bytes, offset]: [StoredPacket[], number, number] = [[], 0, 0];
  const take = (): MediaBatch => {
    const batch = { header, packets, bytes };
    [packets, bytes] = [[], 0];
    return batch;
  };
  for await (const batch of storedPackets(playlist, range)) {
    for (const { stored, file, timeUs, arrivalUs } of batch) {
      if (stored.kind === 'sdes') continue;
      const { item } = file;
      if (files[item.copy] !== file) {
        if (packets.length > 0) yield take();
        files[item.copy] = file;
        header = mergedHeader(files, headerOf);
      }
      const { object } = stored;
      if (stored.kind === 'rtcp') stored.session = item.sessions[stored.session] as number;
      else stored.stream = streams.get(item.streams.get(stored.stream.number)?.number ?? 0) as RtpStream;
      stored.arrivalUs = arrivalUs;
      stored.origin += item.copy * ORIGINS;
      object.sendTimeMs = Math.floor(timeUs / 1000);
      object.offset = offset;
      offset += object.size;
      bytes += object.size;
      packets.push(stored);
    }
    yield take();
  }
}

/** Of the current file of each copy. The lowest copy that knows something is believed. */
function mergedHeader(files: readonly (SourceFile | undefined)[], headerOf: HeaderOf): MediaHeader {
  const byCopy = files.map((file) => file && headerOf(file, file.item));
  const headers = byCopy.flatMap((header) => header ?? []);
  return {
    offers: () => new Map(headers.toReversed().flatMap((header) => [...header.offers()])),
    sdes: (stream) => new Map(headers.toReversed().flatMap((header) => [...header.sdes(stream)])),
    partyOf: (stream) => headers.map((header) => header.partyOf(stream)).find(Boolean),
    originOf: (origin) => byCopy[Math.floor(origin / ORIGINS)]?.originOf(origin % ORIGINS),
    hasOnlySendTimes: () => headers.every((header) => header.hasOnlySendTimes()),
  };
}

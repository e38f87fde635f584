/** A playlist's stored packets as if they were those of one file, which is how segments join without a seam. */

import type { StoredPacket } from '../asf-mapping/packet-reader.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { Queue } from '../collections.js';
import { headerOf, type MediaBatch, type MediaHeader } from '../frames/input.js';
import type { Recording } from '../reader/recording.js';
import type { Playlist, PlaylistItem } from './playlist.js';

/**
 * A batch stays valid while the next is in use. It is then overwritten, unless it reaches beyond `oldestOffset()`: the
 * offset of the earliest packet that the caller still needs.
 */
export async function* mediaBatches(
  playlist: Playlist,
  range: { startMs: number; endMs: number },
  oldestOffset: () => number = () => Infinity,
): AsyncGenerator<MediaBatch> {
  const streams = new Map<number, RtpStream>(
    playlist.streams.map((stream) => [stream.number, { ...stream, format: playlist.formatAt(stream, range.startMs) }]),
  );
  if (playlist.copies > 1)
    return yield* (await import('./merge/batches.js')).mergedBatches(playlist, range, streams, joinedHeader);
  const lent = new Queue<{ buffer: Buffer; endOffset: number }>();
  const spares: Buffer[] = [];
  let readBytes = 0;
  yield* playlist.read(range, async function* (recording, item, { startMs, endMs }) {
    const header = joinedHeader(recording, item);
    const { draft } = recording;
    const { offset } = await recording.seek(startMs);
    const shiftBytes = readBytes - offset;
    const byOwnNumber: (RtpStream | undefined)[] = [];
    for (const [own, { number }] of item.streams) byOwnNumber[own] = streams.get(number);
    for await (const { packets, chunk } of draft.batches({ offset, spares })) {
      const isLast = (packets.at(-1)?.object.sendTimeMs ?? 0) >= endMs;
      const known = packets.filter((packet) => moveInto(packet, item, byOwnNumber, shiftBytes));
      readBytes += chunk.bytes.length;
      yield { header, packets: known, bytes: chunk.bytes.length };
      lent.push({ buffer: chunk.buffer, endOffset: readBytes });
      for (
        const neededFrom = oldestOffset();
        lent.first && lent.length > 1 && lent.first.endOffset <= neededFrom;
        lent.shift()
      )
        spares.push(lent.first.buffer);
      if (isLast) return;
    }
  });
}

/**
 * Gives a packet the playlist's numbers and times. Returns false for SDES, and for a stream or session that a live file
 * gained after the playlist was built.
 */
export function moveInto(
  packet: StoredPacket,
  item: PlaylistItem,
  streams: readonly (RtpStream | undefined)[],
  shiftBytes: number,
): boolean {
  if (packet.kind === 'sdes') return false;
  packet.arrivalUs += item.offsetUs;
  packet.object.sendTimeMs += Math.floor(item.offsetUs / 1000);
  packet.object.offset += shiftBytes;
  if (packet.kind === 'rtcp') {
    packet.session = item.sessions[packet.session] ?? -1;
    return packet.session >= 0;
  }
  const stream = streams[packet.stream.number];
  if (stream) packet.stream = stream;
  return stream !== undefined;
}

export function joinedHeader(
  { metadata }: Pick<Recording, 'metadata'>,
  { sessions, streams }: PlaylistItem,
): MediaHeader {
  const own = headerOf(metadata);
  const ownNumbers = new Map([...streams].map(([number, joined]) => [joined.number, number]));
  return {
    ...own,
    sdes: (stream) => own.sdes(ownNumbers.get(stream) ?? 0),
    partyOf: (stream) => own.partyOf(ownNumbers.get(stream) ?? 0),
    offers: () =>
      new Map(
        [...own.offers()].map(([index, offer]) => [
          sessions[index] ?? -1,
          { ...offer, duplicates: offer.duplicates === undefined ? undefined : sessions[offer.duplicates] },
        ]),
      ),
  };
}

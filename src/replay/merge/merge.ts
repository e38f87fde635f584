/** Reads a playlist's copies side by side, and gives each packet once. */
import type { Playlist } from '../playlist.js';
import type { TimeRange } from '../timed-packet.js';
import { Deduplicator } from './deduplicator.js';
import { RangeFilter } from './range-filter.js';
import { Sequencer } from './sequencer.js';
import type { Timed, Traits } from './traits.js';

const BATCH_PACKETS = 1024;

interface Reader<T> {
  copy: number;
  batches: AsyncIterator<T[]>;
  batch: T[];
  at: number;
}

/** `read` gives one copy's packets with the playlist's times. They must stay valid for as long as they are held. */
export async function* merge<T extends Timed>(
  playlist: Playlist,
  range: TimeRange,
  read: (copy: number, range: TimeRange) => AsyncIterable<T[]>,
  traitsOf: (packet: T) => Traits,
): AsyncGenerator<T[]> {
  const filter = await RangeFilter.of(playlist, range);
  const merged: T[] = [];
  const sequencer = new Sequencer<T>((candidate, timeUs) => {
    const { packet } = candidate;
    if (!filter.passes(candidate, timeUs)) return;
    const keptUs = Math.min(timeUs, filter.endUs);
    // In capture mode a packet is replayed at its arrival, so that moves with it.
    if (playlist.mode === 'capture' && keptUs !== packet.timeUs) packet.arrivalUs = keptUs;
    packet.timeUs = keptUs;
    merged.push(packet);
  });
  const deduplicator = new Deduplicator<T>((candidate) => sequencer.push(candidate));
  const all = Array.from({ length: playlist.copies }, (_, copy): Reader<T> => {
    return { copy, batches: read(copy, filter.toRead)[Symbol.asyncIterator](), batch: [], at: 0 };
  });
  try {
    const readers: Reader<T>[] = [];
    for (const reader of all) if (await refill(reader)) readers.push(reader);
    let timeUs = 0;
    while (readers.length > 0) {
      const reader = readers.reduce((first, each) => (headOf(each).timeUs < headOf(first).timeUs ? each : first));
      const { copy } = reader;
      const packet = headOf(reader);
      timeUs = Math.max(timeUs, packet.timeUs);
      packet.timeUs = timeUs;
      const seenUs: number[] = [];
      seenUs[copy] = timeUs;
      deduplicator.push(Object.assign(traitsOf(packet), { packet, copy, seenUs }));
      if (++reader.at === reader.batch.length && !(await refill(reader))) readers.splice(readers.indexOf(reader), 1);
      if (merged.length >= BATCH_PACKETS) yield merged.splice(0);
    }
    deduplicator.release(Infinity);
    sequencer.release(Infinity);
    while (merged.length > 0) yield merged.splice(0, BATCH_PACKETS);
  } finally {
    await Promise.all(all.map(({ batches }) => batches.return?.()));
  }
}

const headOf = <T>({ batch, at }: Reader<T>): T => batch[at] as T;

/** False at the end of the copy. */
async function refill<T>(reader: Reader<T>): Promise<boolean> {
  for (;;) {
    const next = await reader.batches.next();
    if (next.done) return false;
    [reader.batch, reader.at] = [next.value, 0];
    if (next.value.length > 0) return true;
  }
}

/** One pass over a playable file's packets, for `inspect` and for repair. */

import { entry } from '../../collections.js';
import { isError } from '../../errors.js';
import { Cursor } from '../../io/cursor.js';
import { CHUNK_BYTES, type Damage, isBlank } from '../../io/store.js';
import { decode, guid } from '../fields.js';
import { RateMeter } from '../rate-meter.js';
import type { PlayableFile } from './file.js';
import { streamsOf } from './header.js';
import { Indexer, indexKindOf } from './indexes.js';
import { MEDIA_TYPE } from './media-types.js';
import { type DataPacket, type Payload, readPacket } from './packet-reader.js';
import { type ParityCounts, withParity } from './parity-packets.js';

/** The last object's duration is taken to be the mean duration, up to this limit. */
const MAX_OBJECT_MS = 1000;

export class StreamScan {
  /** Of whole objects. */
  readonly meter = new RateMeter();
  keyframes = 0;
  /** Objects that lack a fragment. */
  broken = 0;
  #open: { objectNumber: number; filled: number; firstPacket: number } | undefined;

  /** With the preroll. */
  get endMs(): number {
    const { firstMs, lastMs, count } = this.meter;
    return Math.round(lastMs + Math.min((lastMs - firstMs) / Math.max(1, count - 1), MAX_OBJECT_MS));
  }

  /** If the payload completes an object, returns the packet in which that began. */
  add({ objectNumber, offset, objectBytes, timeMs, key, data }: Payload, packet: number): number | undefined {
    if (offset === 0) {
      this.end();
      this.#open = { objectNumber, filled: 0, firstPacket: packet };
    }
    const open = this.#open;
    if (open?.objectNumber !== objectNumber || open.filled !== offset) return undefined;
    open.filled += data.length;
    if (open.filled < objectBytes) return undefined;
    this.#open = undefined;
    this.meter.add(timeMs, objectBytes);
    if (key) this.keyframes++;
    return open.firstPacket;
  }

  end(): void {
    if (this.#open) this.broken++;
    this.#open = undefined;
  }
}

export class Scan implements ParityCounts {
  /** The number of whole packets, up to the last readable one. */
  packets = 0;
  /** Unreadable packets among them. Players pass over those, and so does a repair. */
  damagedPackets = 0;
  rebuiltPackets = 0;
  damagedCycles = 0;
  damage: Damage | undefined;
  sendMs = 0;
  readonly layouts = { single: 0, multiple: 0, compressed: 0, errorCorrection: 0 };
  readonly streams = new Map<number, StreamScan>();
  readonly indexer: Indexer;
  readonly #videos: Set<number>;

  constructor({ header, properties }: PlayableFile) {
    this.indexer = new Indexer(properties.packetBytes);
    const videos = streamsOf(header).filter((stream) => stream.properties.type === MEDIA_TYPE.video);
    this.#videos = new Set(videos.map(({ number }) => number));
  }

  add(packet: DataPacket | undefined, number: number): void {
    this.damagedPackets += number - this.packets;
    this.packets = number + 1;
    if (packet?.errorCorrection !== false) this.layouts.errorCorrection++;
    if (!packet) return;
    this.layouts[packet.multiple ? 'multiple' : 'single']++;
    if (packet.payloads.some(({ compressed }) => compressed)) this.layouts.compressed++;
    this.sendMs = Math.max(this.sendMs, packet.sendTimeMs + packet.durationMs);
    for (const payload of packet.payloads) {
      const { stream, key, timeMs } = payload;
      const firstPacket = entry(this.streams, stream, () => new StreamScan()).add(payload, number);
      if (firstPacket !== undefined)
        this.indexer.add(stream, key || !this.#videos.has(stream), timeMs, firstPacket, number);
    }
  }
}

export async function scanPackets(file: PlayableFile, onProgress?: (done: number) => void): Promise<Scan> {
  const { source, dataStart } = file;
  const { packetBytes } = file.properties;
  const scan = new Scan(file);
  let [count, cause] = [0, ''];
  for await (const packet of withParity(packetsOf(file), scan)) {
    const position = dataStart + count * packetBytes;
    try {
      scan.add(readPacket(new Cursor(packet, position)), count);
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      if (count === scan.packets) cause = error.message;
    }
    if (count++ % 256 === 0) onProgress?.(position / source.size);
  }
  for (const stream of scan.streams.values()) stream.end();
  // Counted back from the end, since a packet that was rebuilt may not be in the file.
  const storedBytes = Math.min(file.dataEnd ?? Infinity, source.size) - dataStart;
  const end = dataStart + Math.min(count, Math.floor(storedBytes / packetBytes)) * packetBytes;
  const soundEnd = end - (count - scan.packets) * packetBytes;
  if (!(await isBlank(source, soundEnd, end))) scan.damage = { cause, unreadBytes: end - soundEnd };
  return scan;
}

/** Where the data's size is unknown, it ends at the first index. */
export async function* packetsOf({
  source,
  properties: { packetBytes },
  dataStart,
  dataEnd,
}: PlayableFile): AsyncGenerator<Buffer> {
  const end = Math.min(dataEnd ?? Infinity, source.size);
  const step = packetBytes * Math.ceil(CHUNK_BYTES / packetBytes);
  for (let position = dataStart; position < end; position += step) {
    const chunk = await source.read(position, Math.min(step, end - position));
    for (let at = 0; at + packetBytes <= chunk.length; at += packetBytes) {
      const packet = chunk.subarray(at, at + packetBytes);
      if (dataEnd === undefined && indexKindOf(decode(guid, packet))) return;
      yield packet;
    }
  }
}

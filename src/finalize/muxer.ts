import { Indexer } from '../asf/playable/indexes.js';
import { FIRST_DATA_AT, PAYLOAD_HEAD_BYTES, PacketWriter } from '../asf/playable/packet-writer.js';
import { RateMeter } from '../asf/rate-meter.js';
import type { Frame } from '../frames/track.js';
import { join, lengthOf, Span } from '../io/span.js';
import { swapSamples } from '../io/writer.js';
import type { MapWriter } from '../replay-map/writer.js';

export const PREROLL_MS = 1000;

/** Presentation times have 32 bits. */
export const LAST_MS: number = 2 ** 32 - 1 - PREROLL_MS;

/** Writes frames as packets, notes them for the indexes, and tells the replay map where their bytes have gone. */
export class Muxer {
  readonly packets: PacketWriter;
  readonly indexer: Indexer;
  /** By track number. Their times are without the preroll. */
  readonly meters: RateMeter[] = [];
  sendTimeMs = 0;
  /** Keeps Send Times back for frames that have yet to be written. */
  maxSendTimeMs: number = LAST_MS;
  readonly #map: MapWriter;
  readonly #leadUs: number;
  /** The bytes of packet headers that each byte of a payload brings with it. */
  readonly #packetOverhead: number;

  /** `leadUs` is added to every frame's time. */
  constructor(packetBytes: number, map: MapWriter, leadUs: number) {
    this.#leadUs = leadUs;
    this.packets = new PacketWriter(packetBytes);
    this.indexer = new Indexer(packetBytes);
    this.#map = map;
    this.#packetOverhead = FIRST_DATA_AT / (packetBytes - FIRST_DATA_AT);
  }

  /** A frame's time in the file, without the preroll. */
  timeMsOf(decodeUs: number): number {
    return Math.round((decodeUs + this.#leadUs) / 1000);
  }

  /** Stops as soon as there are packets to store, and returns false once it has run out of frames. */
  writeUntilOutput(frames: Iterator<Frame>): boolean {
    for (let next = frames.next(); !next.done; next = frames.next()) {
      this.#write(next.value);
      if (this.packets.hasOutput) return true;
    }
    return false;
  }

  /** An object's time is its decode time: 8.2.16 wants times that only increase, and ffmpeg reads them that way. */
  #write({ track, parts, key, decodeUs }: Frame): void {
    const { number: stream, format } = track;
    this.meters[stream] ??= new RateMeter();
    const meter = this.meters[stream];
    const timeMs = Math.min(Math.max(this.timeMsOf(decodeUs), meter.count > 0 ? meter.lastMs + 1 : 0), LAST_MS);
    this.sendTimeMs = Math.max(this.sendTimeMs, Math.min(timeMs, this.maxSendTimeMs));
    const size = lengthOf(parts);
    const width = (format.kind === 'audio' && format.sampleWidth) || 1;
    const head = {
      stream,
      key,
      objectNumber: meter.count & 0xff,
      size,
      blockBytes: format.kind === 'audio' ? format.blockBytes : 1,
      timeMs: timeMs + PREROLL_MS,
      // 3.3: the first Send Time equals the Time Offset. That is 0, since players disagree on whether to add it.
      sendTimeMs: this.packets.packets === 0 ? 0 : this.sendTimeMs,
    };
    const address = this.packets.write(head, width > 1 ? [new Span(swapSamples(join(parts), width))] : parts);
    meter.add(timeMs, size);
    meter.overheadBytes += PAYLOAD_HEAD_BYTES + (PAYLOAD_HEAD_BYTES + size) * this.#packetOverhead;
    this.indexer.add(stream, key, head.timeMs, this.packets.packetAt(address), this.packets.packets - 1);
    this.#claim(parts, address, width);
  }

  /** A part that lies on both sides of a packet's padding is claimed in pieces. */
  #claim(parts: readonly Span[], firstAddress: number, width: number): void {
    const { breaks } = this.packets;
    let address = firstAddress;
    let offset = 0;
    let passed = 0;
    for (let part of parts) {
      const end = offset + part.length;
      for (let next = breaks[passed]; next && next.offset < end; next = breaks[++passed]) {
        this.#map.claim(part.slice(0, next.offset - offset), address, width);
        part = part.slice(next.offset - offset, part.length);
        ({ offset, address } = next);
      }
      this.#map.claim(part, address, width);
      address += part.length;
      offset = end;
    }
  }
}

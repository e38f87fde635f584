import { Indexer } from '../asf/playable/indexes.js';
import { PacketWriter } from '../asf/playable/packet-writer.js';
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

  /** `leadUs` is added to every frame's time. */
  constructor(packetBytes: number, map: MapWriter, leadUs: number) {
    this.#leadUs = leadUs;
    this.packets = new PacketWriter(packetBytes);
    this.indexer = new Indexer(packetBytes);
    this.#map = map;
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
      timeMs: timeMs + PREROLL_MS,
      sendTimeMs: this.sendTimeMs,
    };
    let address = this.packets.write(head, width > 1 ? [new Span(swapSamples(join(parts), width))] : parts);
    meter.add(timeMs, size);
    this.indexer.add(stream, key, head.timeMs, this.packets.packetAt(address), this.packets.packets - 1);
    for (const part of parts) {
      this.#map.claim(part, address, width);
      address += part.length;
    }
  }
}

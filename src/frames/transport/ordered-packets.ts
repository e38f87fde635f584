import { Demultiplexer } from '../demultiplexer.js';
import type { MediaBatch } from '../input.js';
import type { MediaPacket } from '../packet.js';
import { ReorderBuffer } from '../reorder-buffer.js';
import type { MediaSource, MediaStream } from '../source.js';
import type { Timeline } from '../timeline.js';

/** A second pass that stops short of frames: the packets of streams that follow one another, repaired and in order. */
export class OrderedPackets {
  /** In the order in which the sources began. */
  readonly #buffers = new Map<MediaSource, ReorderBuffer>();
  readonly #demultiplexer: Demultiplexer;
  readonly #due: MediaPacket[] = [];

  /** The timeline has ended. The batches must be those that it observed. */
  constructor(timeline: Timeline, streams: readonly MediaStream[]) {
    const [wanted, sources] = [new Set(streams), new Set(streams.map(({ source }) => source))];
    this.#demultiplexer = new Demultiplexer({
      sourceOf: (id) => timeline.sourceOf(id),
      open: (source, unwrapper) => {
        if (!sources.has(source)) return () => {};
        const first = sources.size === 1 ? source.lowest : undefined;
        const buffer = new ReorderBuffer(unwrapper, first, source.latePackets, (packet) => {
          if (wanted.has(packet.stream)) this.#deliver(packet);
        });
        this.#buffers.set(source, buffer);
        return (packet) => buffer.push(packet);
      },
      tick: (source) => this.#buffers.get(source)?.release(),
    });
  }

  /** Of the earliest packet that it still holds, or else Infinity. */
  get oldestOffset(): number {
    return Math.min(...[...this.#buffers.values()].map(({ oldestOffset }) => oldestOffset));
  }

  /** The packets that are due once this much has been read. */
  push({ packets, header }: MediaBatch): MediaPacket[] {
    for (const packet of packets) if (packet.kind === 'rtp') this.#demultiplexer.push(packet, header);
    return this.#due.splice(0);
  }

  /** The rest of the packets. */
  end(): MediaPacket[] {
    this.#demultiplexer.end();
    for (const buffer of this.#buffers.values()) buffer.release(Infinity);
    return this.#due.splice(0);
  }

  /** The sources before a packet's own have ended, so they stop waiting for their holes. */
  #deliver(packet: MediaPacket): void {
    const { source } = packet.stream;
    if (source !== this.#due.at(-1)?.stream.source) {
      for (const [earlier, buffer] of this.#buffers) {
        if (earlier === source) break;
        if (!buffer.isEmpty) buffer.release(Infinity);
      }
    }
    this.#due.push(packet);
  }
}

import { RECORD, STREAM_TYPE } from '../asf-mapping/format.js';
import type { StoredSdes } from '../asf-mapping/packet-reader.js';
import { writePlain } from '../asf-mapping/packet-writer.js';
import { ownRecord, record, sdesRecordType } from '../asf-mapping/records.js';
import { encodeSdesItem } from '../asf-mapping/sdes-stream.js';
import { plainStream, type RtpStream } from '../asf-mapping/streams.js';
import { entry, largest } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { SourceFile } from '../replay/merge/stored-packets.js';
import type { Playlist } from '../replay/playlist.js';
import { sourceKey } from '../rtp/packet.js';
import type { SdesName } from '../rtp/rtcp.js';
import type { MetadataWriter } from '../writer/metadata-writer.js';
import type { PartOutput } from '../writer/part-output.js';

/** Numbers from here on are left to SDES streams and to our own. */
const MAX_MEDIA_NUMBER = 60_000;

interface Source {
  ssrc: number;
  /** Those that the output has so far. */
  streams: number[];
  current: Map<SdesName, string>;
  written: Map<SdesName, string>;
  sdesStream?: { number: number; objects: number };
}

/**
 * Follows each source's SDES through the files. The values that hold at its first packet go into the header
 * (Appendix C), and later ones into a stream (Appendix D).
 */
export class SdesChanges {
  readonly #sources = new Map<number, Source>();
  readonly #changed = new Set<Source>();
  /** For each file, the sources whose values in its header have been taken. */
  readonly #met = new WeakMap<SourceFile, Set<Source>>();
  readonly #firstNumber: number;
  #sdesStreams = 0;

  constructor({ streams }: Playlist) {
    this.#firstNumber = 1 + largest(streams, ({ number }) => (number < MAX_MEDIA_NUMBER ? number : 0));
  }

  /** Whether a media stream may have this number. */
  leavesFree(number: number): boolean {
    return number < this.#firstNumber;
  }

  addStream(stream: RtpStream): void {
    const source = this.#sourceOf(stream);
    source.streams.push(stream.number);
    this.#changed.add(source);
  }

  /** A file's header has the values that its stream `own` begins with. */
  meet(file: SourceFile, own: number): Source | undefined {
    const stream = file.item.streams.get(own);
    const source = stream && this.#sourceOf(stream);
    const met = this.#met.get(file) ?? new Set();
    if (!source || met.has(source)) return source;
    this.#met.set(file, met.add(source));
    for (const [name, value] of file.metadata.sdes(own)) {
      // Another copy may first be needed long after its start, when its header is out of date.
      if (file.item.copy === 0 || !source.current.has(name)) source.current.set(name, value);
    }
    this.#changed.add(source);
    return source;
  }

  change(file: SourceFile, { object, items }: StoredSdes): void {
    const source = this.meet(file, file.metadata.describedBy(object.stream));
    if (!source) return;
    for (const { name, value } of items) source.current.set(name, value);
    this.#changed.add(source);
  }

  /** Writes what has changed since the last call. */
  write(output: PartOutput, declare: MetadataWriter): void {
    if (this.#changed.size === 0) return;
    for (const source of this.#changed) {
      for (const [name, value] of source.streams.length > 0 ? source.current : []) {
        const type = sdesRecordType(name);
        const lacking = source.streams.filter((stream) => output.metadata.value(type, stream) === undefined);
        declare.records(lacking.map((stream) => record(type, stream, value)));
        if ((source.written.get(name) ?? value) !== value) this.#writeChange(output, declare, source, name, value);
        source.written.set(name, value);
      }
    }
    this.#changed.clear();
  }

  #writeChange(output: PartOutput, declare: MetadataWriter, source: Source, name: SdesName, value: string): void {
    if (!source.sdesStream && this.#sdesStreams < LIMITS.derivedStreams) {
      const number = this.#firstNumber + this.#sdesStreams++;
      const records = [
        record(RECORD.ssrc, number, source.ssrc),
        ownRecord('describes', source.streams[0] ?? 0, number),
      ];
      declare.change({ streams: [plainStream(number, STREAM_TYPE.sdes)], descriptions: [records] });
      source.sdesStream = { number, objects: 0 };
    }
    const { sdesStream } = source;
    if (sdesStream)
      writePlain(
        output.data,
        sdesStream.number,
        declare.sendTimeMs,
        sdesStream.objects++,
        encodeSdesItem({ name, value }),
      );
  }

  #sourceOf(stream: RtpStream): Source {
    return entry(this.#sources, sourceKey(stream), () => ({
      ssrc: stream.ssrc,
      streams: [],
      current: new Map(),
      written: new Map(),
    }));
  }
}

import type { DescriptionRecord } from '../asf/draft/header.js';
import { RECORD, STREAM_TYPE } from '../asf-mapping/format.js';
import { writePlain } from '../asf-mapping/packet-writer.js';
import { ownRecord, record, sdesRecord, sdesRecordType } from '../asf-mapping/records.js';
import { encodeSdesItem } from '../asf-mapping/sdes-stream.js';
import { type SdesValue, SdesValues } from '../asf-mapping/sdes-values.js';
import { plainStream } from '../asf-mapping/streams.js';
import { entry } from '../collections.js';
import type { LiveSource } from '../ingest/live.js';
import { sourceKey } from '../rtp/packet.js';
import { bytesToText } from '../text.js';
import type { PartOutput } from './part-output.js';

/** Sources whose SDES one file keeps although they have sent no media. */
export const MAX_LISTENERS = 512;
/** Their streams count up from here, so that the media's numbers do not depend on who listens. */
const FIRST_LISTENER_STREAM = 0x8000;

/** What this file says of a source. */
interface Described {
  readonly ssrc: number;
  /** Its media streams. */
  readonly streams: number[];
  readonly values: SdesValues;
  sdesStream?: { number: number; objects: number };
}

interface SdesHost {
  sendTimeMs(): number;
  /** For a sender's SDES stream. Undefined beyond the limit. */
  nextNumber(): number | undefined;
}

/**
 * An item's first value goes into the header (Appendix C), and later ones into a stream (Appendix D). If the file keeps
 * no RTCP, a source that has sent no media gets such a stream at once, since its values would be lost otherwise.
 */
export class SdesWriter {
  readonly #output: PartOutput;
  readonly #host: SdesHost;
  readonly #sources = new Map<number, Described>();
  #listeners = 0;

  constructor(output: PartOutput, host: SdesHost) {
    this.#output = output;
    this.#host = host;
  }

  /** Takes what one compound packet says of a source. */
  write(source: LiveSource, values: readonly SdesValue[]): void {
    for (const [name, value] of values) source.sdes.set(name, value);
    const key = sourceKey({ session: source.session.index, ssrc: source.ssrc, collision: source.collision });
    const isKnown = this.#sources.has(key);
    const described = this.#sources.get(key) ?? this.#addListener(key, source);
    if (!described) return;
    const { streams, sdesStream } = described;
    const isListener = streams.length === 0;
    const holders = isListener && sdesStream ? [sdesStream.number] : streams;
    const later: SdesValue[] = [];
    // What a listener said while an earlier file was written still holds.
    for (const [name, value] of isKnown ? values : source.sdes.all) {
      if (!described.values.set(name, value)) continue;
      const isFirst = this.#output.metadata.value(sdesRecordType(name), holders[0]) === undefined;
      if (isFirst) this.#record(holders.map((stream) => sdesRecord(stream, name, value)));
      // Only its Data Units tell when a listener was there.
      if (!isFirst || isListener) later.push([name, value]);
    }
    this.#append(described, later);
  }

  /** The records of a new media stream, given its source's current values. */
  firstRecords(key: number, stream: number, known: readonly SdesValue[]): DescriptionRecord[] {
    const { streams, sdesStream } = this.#sources.get(key) ?? {};
    if (sdesStream && streams?.length === 0) {
      const first = [...this.#output.metadata.sdes(sdesStream.number)];
      return [
        ...first.map(([name, value]) => record(sdesRecordType(name), stream, value)),
        ownRecord('describes', stream, sdesStream.number),
      ];
    }
    return known.filter(isFirstOfItsName).map(([name, value]) => sdesRecord(stream, name, value));
  }

  /** Follows the stream's declaration. The header has room for only one PRIV, so the others go into the SDES stream. */
  addStream(key: number, ssrc: number, stream: number, known: readonly SdesValue[]): void {
    const described = entry(this.#sources, key, () => ({ ssrc, streams: [], values: new SdesValues() }));
    described.streams.push(stream);
    this.#append(
      described,
      known.filter((each, i) => described.values.set(...each) && !isFirstOfItsName(each, i, known)),
    );
  }

  #addListener(key: number, { ssrc, session }: LiveSource): Described | undefined {
    if (this.#output.metadata.keepsRtcp || this.#listeners >= MAX_LISTENERS) return undefined;
    const described: Described = { ssrc, streams: [], values: new SdesValues() };
    const number = FIRST_LISTENER_STREAM + this.#listeners++;
    this.#declare(described, number, ownRecord('listens', session.index, number));
    this.#sources.set(key, described);
    return described;
  }

  #append(described: Described, values: readonly SdesValue[]): void {
    if (values.length === 0) return;
    const number = described.sdesStream ? undefined : this.#host.nextNumber();
    if (number) this.#declare(described, number, ownRecord('describes', described.streams[0] as number, number));
    const { sdesStream } = described;
    if (!sdesStream) return;
    const data = Buffer.concat(values.map(([name, value]) => encodeSdesItem({ name, value: bytesToText(value) })));
    writePlain(this.#output.data, sdesStream.number, this.#host.sendTimeMs(), sdesStream.objects++, data);
  }

  #declare(described: Described, number: number, whose: DescriptionRecord): void {
    const descriptions = [[record(RECORD.ssrc, number, described.ssrc), whose]];
    this.#output.change({ streams: [plainStream(number, STREAM_TYPE.sdes)], descriptions }, this.#host.sendTimeMs());
    described.sdesStream = { number, objects: 0 };
  }

  #record(records: DescriptionRecord[]): void {
    this.#output.change({ descriptions: [records] }, this.#host.sendTimeMs());
  }
}

function isFirstOfItsName([name]: SdesValue, index: number, all: readonly SdesValue[]): boolean {
  return all.findIndex(([other]) => other === name) === index;
}

import { codecOf } from '../codecs/table.js';
import { DigitDetector } from '../codecs/telephone-event.js';
import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { Catalog } from '../recording/catalog.js';
import { isOnTime, PACKET_FLAG } from '../recording/format.js';
import {
  dataOf,
  fingerprintOfStored,
  payloadOf,
  type StoredPacket,
  type StoredRtcp,
  type StoredRtp,
} from '../recording/packet-reader.js';
import { sourceKey } from '../recording/streams.js';
import { parseRtcp } from '../rtp/rtcp.js';
import { SourceHistory, StreamHistory } from './history.js';

/** What a format that names no rate is taken to have. */
const VIDEO_RATE_HZ = 90_000;

export interface Digit {
  history: StreamHistory;
  digit: string;
  timestamp: number;
  arrivalUs: number;
}

/** The first pass over a recording's packets: each source's clocks and reports, and the digits that were dialled. */
export class Timeline {
  /** By stream number. */
  readonly streams = new Map<number, StreamHistory>();
  readonly digits: Digit[] = [];
  /** Added to every time, so that none is negative: an opening burst reaches back before the first arrival. */
  leadUs = 0;
  readonly #catalog: Catalog;
  readonly #sources = new Map<number, SourceHistory>();
  readonly #detectors = new Map<SourceHistory, DigitDetector>();
  #usesSendTimes = false;
  #latest: StreamHistory | undefined;

  constructor(catalog: Catalog) {
    this.#catalog = catalog;
  }

  /** Where Sender Reports were not kept, structure mode's Send Times are all that is left of its alignment. */
  arrivalOf(packet: StoredRtp): number {
    return this.#usesSendTimes ? packet.object.sendTimeMs * 1000 : packet.arrivalUs;
  }

  observe(packets: readonly StoredPacket[]): void {
    this.#usesSendTimes = this.#catalog.mode === 'structure' && !this.#catalog.keepsRtcp;
    for (const packet of packets) {
      if (packet.kind === 'rtp') this.#addRtp(packet);
      else if (packet.kind === 'rtcp') this.#addRtcp(packet);
    }
  }

  end(): void {
    const { origins } = this.#catalog;
    for (const { clocks } of this.#sources.values()) for (const clock of clocks.values()) clock.end();
    for (const [number, history] of this.streams) {
      const { source, clock, firstTimestamp, firstUs } = history;
      history.stream = this.#catalog.streams.get(number)?.rtp ?? history.stream;
      source.participant = this.#catalog.sdes(number).get('CNAME') ?? origins[source.origin - 1]?.address ?? '';
      if (clock) this.leadUs = Math.max(this.leadUs, -clock.timeOf(firstTimestamp, firstUs));
    }
  }

  /** When something with this timestamp is presented. */
  timeOf({ source, clock, stream }: StreamHistory, timestamp: number, arrivalUs: number): number {
    const shared = clock ?? source.clocks.get(stream.rate?.nominalHz ?? 0);
    return (shared?.timeOf(timestamp, arrivalUs) ?? arrivalUs) + source.shiftUs + this.leadUs;
  }

  #addRtp(packet: StoredRtp): void {
    const { stream, object, timestamp, packetFlags } = packet;
    const arrivalUs = this.arrivalOf(packet);
    const history = this.#latest?.stream === stream ? this.#latest : this.#historyOf(packet, arrivalUs);
    if (arrivalUs > history.lastUs) history.lastUs = arrivalUs;
    if (packetFlags & PACKET_FLAG.copy) return;
    const { source } = history;
    source.lastOffset = object.offset;
    const arrival = source.sequence.add(packet.sequence, fingerprintOfStored(packet), object.sendTimeMs * 1000);
    if (arrival === 'duplicate' || object.dataEnd === object.dataStart) return;
    history.payloadBytes += object.dataEnd - object.dataStart;
    if (!history.clock) {
      if (stream.format.encoding === 'TELEPHONE-EVENT' && !stream.encrypted) this.#addEvent(history, packet, arrivalUs);
    } else if (arrival === 'reordered' || !isOnTime(packetFlags)) {
      history.overtaken(timestamp, arrivalUs);
    } else {
      history.advance(timestamp, arrivalUs, stream.format.media === 'video');
    }
  }

  #historyOf(packet: StoredRtp, arrivalUs: number): StreamHistory {
    const { stream } = packet;
    let history = this.streams.get(stream.number);
    if (!history) {
      const source = entry(this.#sources, sourceKey(stream), () => new SourceHistory());
      const hasCodec = codecOf(stream.format) && !stream.encrypted && !stream.contributor;
      const rateHz = stream.rate?.nominalHz ?? (stream.format.media === 'video' ? VIDEO_RATE_HZ : undefined);
      source.origin ||= packet.origin;
      history = new StreamHistory(source, packet, arrivalUs, hasCodec ? rateHz : undefined);
      this.streams.set(stream.number, history);
    } else if (history.stream !== stream) {
      // A live file's journal has corrected the rate.
      history.stream = stream;
      if (stream.rate) history.clock?.setRate(stream.rate.actualHz);
    }
    this.#latest = history;
    return history;
  }

  #addEvent(history: StreamHistory, packet: StoredRtp, arrivalUs: number): void {
    const { timestamp, marker } = packet;
    const digit = entry(this.#detectors, history.source, () => new DigitDetector()).push(
      payloadOf(packet),
      timestamp,
      marker,
    );
    if (digit !== undefined && this.digits.length < LIMITS.digits)
      this.digits.push({ history, digit, timestamp, arrivalUs });
  }

  #addRtcp({ object, session, arrivalUs }: StoredRtcp): void {
    for (const item of parseRtcp(dataOf(object)) ?? []) {
      if (item.kind !== 'sr' && item.kind !== 'bye') continue;
      const key = sourceKey({ session, ssrc: item.ssrc });
      const hasRoom = this.#sources.size < this.streams.size + LIMITS.silentSources;
      const source = hasRoom ? entry(this.#sources, key, () => new SourceHistory()) : this.#sources.get(key);
      if (source && item.kind === 'bye') source.byeUs = arrivalUs;
      else if (item.kind === 'sr')
        source?.reports.add({ wallClockUs: item.wallClockUs, timestamp: item.timestamp, arrivalUs });
    }
  }
}

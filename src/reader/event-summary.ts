/**
 * A draft file's events, by Send Time. They need no clocks and no frames, so the first pass of finalizing looks into
 * no packets for them but RTCP and telephone events.
 */
import type { DescriptionRecord } from '../asf/draft/header.js';
import type { RateMeter } from '../asf/rate-meter.js';
import { partyHeardIn } from '../asf-mapping/call-records.js';
import { eventOf, gapEvents, type Presence, presenceEvents } from '../asf-mapping/events.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import {
  dataOf,
  payloadOf,
  type StoredPacket,
  type StoredRtcp,
  type StoredRtp,
  type StoredSdes,
} from '../asf-mapping/packet-reader.js';
import { originalStreams } from '../asf-mapping/relations.js';
import { sdesChangeRecord } from '../asf-mapping/sdes-stream.js';
import { DigitDetector } from '../codecs/telephone-event.js';
import { entry, groupBy, largest } from '../collections.js';
import type { RecordingEvent } from '../event.js';
import { LIMITS } from '../limits.js';
import { sourceKey } from '../rtp/packet.js';
import { parseRtcp, RTCP_TYPE, splitCompound } from '../rtp/rtcp.js';

/** Items of SDES streams that the header repeats. */
export const MAX_NOTED_SDES = { perStream: 64, inAll: 2048 } as const;

export class EventSummary {
  /** The items of the SDES streams, for a replay that starts after them. */
  readonly sdesRecords: DescriptionRecord[] = [];
  readonly #sdesCounts = new Map<number, number>();
  /** By stream. */
  readonly #detectors = new Map<number, DigitDetector>();
  readonly #digits: { source: number; digit: string; timeUs: number }[] = [];
  /** By source. */
  readonly #byesUs = new Map<number, number>();

  /** Whether it needs the packets of an RTP stream, once it has seen the first. */
  wants(stream: number): boolean {
    return this.#detectors.has(stream);
  }

  add(packet: StoredPacket): void {
    if (packet.kind === 'rtcp') this.#addRtcp(packet);
    else if (packet.kind === 'sdes') this.#addSdes(packet);
    else if (packet.stream.format.encoding === 'TELEPHONE-EVENT') this.#addEvent(packet);
  }

  list(metadata: RecordingMetadata, meterOf: (stream: number) => RateMeter): RecordingEvent[] {
    const presences = new Map<number, Presence>();
    const sent = originalStreams(metadata).filter(({ number }) => meterOf(number).count > 0);
    for (const [key, streams] of groupBy(sent, sourceKey)) {
      const { session = 0, ssrc = 0, number = 0 } = streams[0] ?? {};
      const party = partyHeardIn(metadata, session, ssrc);
      if (party === 'copy') continue;
      const meters = streams.map((stream) => meterOf(stream.number));
      presences.set(key, {
        source: { session, ssrc, party, sdes: metadata.sdes(number) },
        firstUs: 1000 * Math.min(...meters.map(({ firstMs }) => firstMs)),
        lastUs: 1000 * largest(meters, ({ lastMs }) => lastMs),
        byeUs: this.#byesUs.get(key),
      });
    }
    const digits = this.#digits.flatMap(({ source, digit, timeUs }) => {
      const presence = presences.get(source);
      return presence ? [eventOf('digit', timeUs, presence.source, digit)] : [];
    });
    const endUs = largest(presences.values(), ({ lastUs }) => lastUs);
    return [...digits, ...presenceEvents([...presences.values()], endUs), ...gapEvents(metadata.commands)];
  }

  #addEvent(packet: StoredRtp): void {
    const { stream, object, timestamp, marker } = packet;
    if (stream.encrypted || stream.contributor) return;
    const detector = entry(this.#detectors, stream.number, () => new DigitDetector());
    for (const { digit, offsetTicks } of detector.push(payloadOf(packet), timestamp, marker)) {
      const timeUs = 1000 * object.sendTimeMs + (1e6 * offsetTicks) / (stream.format.clockRateHz || 8000);
      if (this.#digits.length < LIMITS.digits) this.#digits.push({ source: sourceKey(stream), digit, timeUs });
    }
  }

  #addRtcp({ object, session }: StoredRtcp): void {
    const byes = splitCompound(dataOf(object)).filter((packet) => packet[1] === RTCP_TYPE.bye);
    for (const item of byes.flatMap((packet) => parseRtcp(packet) ?? [])) {
      if (item.kind === 'bye' && this.#byesUs.size < LIMITS.streams + LIMITS.silentSources)
        this.#byesUs.set(sourceKey({ session, ssrc: item.ssrc }), 1000 * object.sendTimeMs);
    }
  }

  #addSdes({ object: { stream, sendTimeMs }, items }: StoredSdes): void {
    for (const item of items) {
      const count = this.#sdesCounts.get(stream) ?? 0;
      if (count >= MAX_NOTED_SDES.perStream || this.sdesRecords.length >= MAX_NOTED_SDES.inAll) return;
      if (item.value.length > MAX_VALUE_CHARACTERS) continue;
      this.#sdesCounts.set(stream, count + 1);
      this.sdesRecords.push(sdesChangeRecord(stream, count, sendTimeMs, item));
    }
  }
}

/** More than the 255 bytes of an SDES item take, even as Base64. */
const MAX_VALUE_CHARACTERS = 512;

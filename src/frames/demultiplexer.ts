/** The start of the media path, which both passes share: stored packets are repaired, and sorted into their sources. */

import { PACKET_FLAG } from '../asf-mapping/format.js';
import { payloadOf, rebuildRtp, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { entry } from '../collections.js';
import { formatIn, type RepairOffer } from '../repair/offer.js';
import { REPAIR, type RepairPacket } from '../repair/packet.js';
import { Repairer } from '../repair/repairer.js';
import { type Rtp, readFixedFields, type SourceId, sourceKey } from '../rtp/packet.js';
import { isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';
import type { MediaHeader } from './input.js';
import type { MediaPacket } from './packet.js';
import { type Position, SequenceUnwrapper } from './sequence-unwrapper.js';
import type { MediaSource, MediaStream } from './source.js';

/** How long a missing packet is waited for, and how much of the file is read meanwhile. */
export const REORDER_WAIT = { ms: 5000, bytes: 12 * 1024 * 1024 } as const;
const TICK = { ms: 1000, bytes: 1024 * 1024 } as const;

export interface DemultiplexerHost {
  /** Is asked once for each, with its first packet. */
  sourceOf(id: SourceId, stored: StoredRtp, sequence: number): MediaSource | undefined;
  /** Returns what takes that source's packets. They come in the order of the file. */
  open(source: MediaSource, unwrapper: SequenceUnwrapper): (packet: MediaPacket) => void;
  /** The source's `overdue` may have moved on. What has waited since before `cutoff` has waited long enough. */
  tick?(source: MediaSource, cutoff: Position): void;
}

interface Route {
  source: MediaSource;
  unwrapper: SequenceUnwrapper;
  /** The latest stream of each payload type. */
  streams: Map<number, MediaStream>;
}

/** Where a stored stream's own packets go. */
interface Direct {
  route: Route;
  stream: MediaStream;
  /** By the offers so far, its packets need no repair. */
  isPlain: boolean;
}

export class Demultiplexer {
  /** Of the latest packet. */
  readonly position: Position = { sendTimeMs: 0, offset: 0 };
  readonly #host: DemultiplexerHost;
  readonly #routes = new Map<number, Route | undefined>();
  /** By the number of a stored stream. */
  readonly #direct: (Direct | null | undefined)[] = [];
  readonly #offers = new Map<number, RepairOffer>();
  readonly #repairer = new Repairer<StoredRtp>({
    rtpOf,
    formatOf: ({ stream }) => stream.format,
    admit: (packet) => this.#admitRepaired(packet),
  });
  #nextTick: Position = { sendTimeMs: 0, offset: 0 };

  constructor(host: DemultiplexerHost) {
    this.#host = host;
  }

  push(stored: StoredRtp, header: MediaHeader): void {
    const { stream, object, sequence, timestamp, marker, arrivalUs, packetFlags } = stored;
    const { sendTimeMs, offset } = object;
    if (packetFlags & PACKET_FLAG.copy) return;
    this.position.sendTimeMs = sendTimeMs;
    this.position.offset = offset;
    if (sendTimeMs >= this.#nextTick.sendTimeMs || offset >= this.#nextTick.offset) this.#tick();
    const { session, ssrc, format } = stream;
    const known = this.#direct[stream.number];
    if (known === undefined) this.#describe(session, header);
    const payload = payloadOf(stored);
    const repair = packetFlags & PACKET_FLAG.repair;
    if (!known?.isPlain && this.#needsRepair(stored)) {
      this.#direct[stream.number] ??= null;
      const { payloadType } = format;
      this.#repairer.receive({
        session,
        ssrc,
        payloadType,
        sequence,
        timestamp,
        marker,
        payload,
        arrivalUs,
        repair,
        recovered: undefined,
        carrier: stored,
      });
      return;
    }
    const direct = known ?? this.#openDirect(stored);
    if (!direct) return;
    direct.isPlain = true;
    direct.route.unwrapper.push({
      stream: direct.stream,
      extendedSeq: 0,
      sequence,
      timestamp,
      marker,
      payload,
      arrivalUs,
      repair,
      sendTimeMs,
      offset,
    });
  }

  end(): void {
    for (const route of this.#routes.values()) route?.unwrapper.end();
  }

  #describe(session: number, header: MediaHeader): void {
    if (this.#offers.has(session)) return;
    for (const [index, offer] of header.offers()) {
      if (this.#offers.has(index)) continue;
      this.#offers.set(index, offer);
      this.#repairer.describe(index, offer);
      for (const direct of this.#direct) if (direct) direct.isPlain = false;
    }
  }

  /** A payload type that once stood for repair may have been given another meaning. */
  #needsRepair({ stream: { session, format, encrypted, collision } }: StoredRtp): boolean {
    if (encrypted || collision > 0 || !this.#repairer.serves(session, format)) return false;
    return isRepairFormat(format) || !isRepairFormat(this.#offeredFormat(session, format.payloadType));
  }

  #offeredFormat(session: number, payloadType: number): PayloadFormat {
    return formatIn(this.#offers.get(session) as RepairOffer, payloadType);
  }

  #routeOf(id: SourceId, stored: StoredRtp, sequence: number): Route | undefined {
    return entry(this.#routes, sourceKey(id), () => {
      const source = this.#host.sourceOf(id, stored, sequence);
      if (!source) return undefined;
      const earlier = source.continues && this.#routes.get(sourceKey(source.continues));
      if (earlier) return { ...earlier, streams: new Map() };
      const unwrapper: SequenceUnwrapper = new SequenceUnwrapper((packet) => take(packet));
      const take = this.#host.open(source, unwrapper);
      return { source, unwrapper, streams: new Map() };
    });
  }

  #openDirect(stored: StoredRtp): Direct | undefined {
    const { number, format } = stored.stream;
    const route = this.#routeOf(stored.stream, stored, stored.sequence);
    if (!route) return undefined;
    const stream = route.source.streamOf(format, stored.stream, route.unwrapper.extend(stored.sequence));
    stream.carriers.add(number);
    route.streams.set(format.payloadType, stream);
    this.#direct[number] = { route, stream, isPlain: false };
    return this.#direct[number];
  }

  #admitRepaired(packet: RepairPacket<StoredRtp>): void {
    const { session, ssrc, payloadType, sequence, timestamp, marker, payload, arrivalUs, repair } = packet;
    const stored = packet.carrier;
    const carrier = stored.stream;
    const isOwnType = payloadType === carrier.format.payloadType;
    const route = this.#routeOf({ session, ssrc }, stored, sequence);
    if (!route) return;
    const stream =
      isOwnType && session === carrier.session && ssrc === carrier.ssrc
        ? ((this.#direct[carrier.number] ?? this.#openDirect(stored))?.stream as MediaStream)
        : entry(route.streams, payloadType, () => {
            const offered = { ...this.#offeredFormat(carrier.session, payloadType), media: carrier.format.media };
            return route.source.streamOf(
              isOwnType ? carrier.format : offered,
              carrier,
              route.unwrapper.extend(sequence),
            );
          });
    if (repair === 0 || repair === REPAIR.duplicatePath) stream.carriers.add(carrier.number);
    const { sendTimeMs, offset } = stored.object;
    route.unwrapper.push({
      stream,
      extendedSeq: 0,
      sequence,
      timestamp,
      marker,
      payload,
      arrivalUs,
      repair,
      sendTimeMs,
      offset,
    });
  }

  #tick(): void {
    const { sendTimeMs, offset } = this.position;
    const cutoff = { sendTimeMs: sendTimeMs - REORDER_WAIT.ms, offset: offset - REORDER_WAIT.bytes };
    // The packets so far came before the tick was due, however long ago that is.
    const then = { sendTimeMs: Math.min(sendTimeMs, this.#nextTick.sendTimeMs), offset };
    this.#nextTick = { sendTimeMs: sendTimeMs + TICK.ms, offset: offset + TICK.bytes };
    for (const route of this.#routes.values()) {
      if (route?.unwrapper.isWaiting) route.unwrapper.tick(then, cutoff);
      if (route) this.#host.tick?.(route.source, cutoff);
    }
  }
}

function rtpOf(stored: StoredRtp): Rtp {
  const bytes = rebuildRtp(stored);
  const { object, overflow } = stored;
  const payloadEnd = bytes.length - (overflow ? overflow.length - 2 - overflow.readUInt16LE(0) : 0);
  return readFixedFields(bytes, payloadEnd - (object.dataEnd - object.dataStart), payloadEnd);
}

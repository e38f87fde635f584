/**
 * Fills holes from retransmissions, redundant blocks, parity and duplicate paths (§3.2.2). Structure mode runs it on
 * packets as they arrive, and the media path on packets as they are stored.
 */

import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import { type Rtp, sequenceDelta, sourceKey, spanOf } from '../rtp/packet.js';
import { formatParameter, isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';
import { DuplicatePaths } from './duplicate-paths.js';
import { MatrixLinks, readMatrixParity } from './matrix-fec.js';
import { formatIn, offersRepair, type RepairOffer } from './offer.js';
import { changed, REPAIR, type RepairPacket, toRtp } from './packet.js';
import { RecentPackets } from './recent-packets.js';
import { type RedBlock, redBlocks } from './red.js';
import { type Parity, readParity, recover } from './ulpfec.js';

export interface RepairHost<Carrier> {
  /** The packet that arrived. Its bytes may be borrowed. */
  rtpOf(carrier: Carrier): Rtp;
  /** The format that it was stored with. A file's offers name only the formats of sessions that offer repair. */
  formatOf?(carrier: Carrier): PayloadFormat;
  /** Takes a packet with RTX and RED taken off. It may be one that the host already has. */
  admit(packet: RepairPacket<Carrier>): void;
}

/** Parity that lacks two packets waits for one of them, until this many newer ones have come. */
const MAX_WAITING_PARITY = 64;
const MAX_RED_BLOCKS = 16;

export class Repairer<Carrier> {
  readonly #host: RepairHost<Carrier>;
  readonly #paths = new DuplicatePaths();
  readonly #sources = new Map<number, RecentPackets>();
  /** For each RTX SSRC, the source whose packets it has been found to retransmit. */
  readonly #served = new Map<number, RecentPackets>();
  readonly #offers: RepairOffer[] = [];
  readonly #offering = new Set<number>();
  /** A session that carries nothing but repair may serve any other. */
  #hasRepairSession = false;
  /** Packets are copied for parity to work on only if some session offers it. */
  #hasParity = false;
  /** Made when it is first needed after a description. */
  #links: MatrixLinks | undefined;

  constructor(host: RepairHost<Carrier>) {
    this.#host = host;
  }

  describe(session: number, offer: RepairOffer): void {
    const { formats } = offer;
    this.#offers[session] = offer;
    this.#links = undefined;
    if (offersRepair(offer)) this.#offering.add(session);
    this.#hasRepairSession ||= formats.length > 0 && formats.every(isRepairFormat);
    this.#hasParity ||= formats.some(({ encoding }) => encoding === 'ULPFEC');
  }

  /** Whether a session's packets need to go through `receive`. Their format, where it is known, may rule that out. */
  serves(session: number, format?: PayloadFormat): boolean {
    if (this.#offering.has(session) || (this.#hasRepairSession && session in this.#offers)) return true;
    return this.#matrix.protects(session, format) || this.#matrix.carriesParity(session, format);
  }

  /** Whatever cannot be used for repair is passed on as it came. */
  receive(arrived: RepairPacket<Carrier>): void {
    if (this.#useMatrixParity(arrived)) return;
    const merged = this.#paths.merge(arrived, this.#offerOf(arrived.session));
    const packet = (this.#encodingOf(merged) === 'RTX' && this.#retransmitted(merged)) || merged;
    const blocks = this.#encodingOf(packet) === 'RED' ? redBlocks(packet.payload, packet.timestamp) : undefined;
    const primary = blocks?.pop();
    const plain = primary ? changed(packet, primary) : packet;
    const source = this.#admit(plain);
    if (!source) return;
    source.payloadTypes.add(packet.payloadType);
    for (const block of blocks?.slice(-MAX_RED_BLOCKS) ?? []) this.#useRedundant(source, plain, block);
    this.#useParity(source, plain);
  }

  forgetIdle(sinceUs: number): void {
    this.#paths.forgetIdle(sinceUs);
    this.#served.clear();
    for (const [key, { lastUs }] of this.#sources) if (lastUs < sinceUs) this.#sources.delete(key);
  }

  get #matrix(): MatrixLinks {
    this.#links ??= new MatrixLinks(this.#offers);
    return this.#links;
  }

  #offerOf(session: number): RepairOffer {
    return this.#offers[session] as RepairOffer;
  }

  #encodingOf({ session, payloadType }: RepairPacket): string {
    return formatIn(this.#offerOf(session), payloadType).encoding;
  }

  /** Returns the packet's source, unless there are too many to remember. */
  #admit(packet: RepairPacket<Carrier>): RecentPackets | undefined {
    const { session, ssrc, sequence, payloadType } = packet;
    const key = sourceKey(packet);
    this.#host.admit(packet);
    if (this.#sources.size >= LIMITS.streams && !this.#sources.has(key)) return undefined;
    const hasMatrix =
      this.#matrix.protects(session, this.#host.formatOf?.(packet.carrier)) || packet.recovered !== undefined;
    const source = entry(this.#sources, key, () => new RecentPackets(session, ssrc, hasMatrix ? 'matrix' : 'ulpfec'));
    const format = formatIn(this.#offerOf(session), payloadType);
    source.add(sequence, format.encoding === 'TELEPHONE-EVENT' ? undefined : packet.timestamp, packet.repair !== 0);
    if (this.#hasParity || hasMatrix)
      source.keep(sequence, Buffer.from(toRtp(packet, this.#host.rtpOf(packet.carrier)).bytes));
    source.payloadTypes.add(payloadType);
    source.hasMedia ||= !isRepairFormat(format);
    source.lastUs = packet.arrivalUs;
    return source;
  }

  #mediaIn(session: number): RecentPackets[] {
    return [...this.#sources.values()].filter((source) => source.session === session && source.hasMedia);
  }

  /** RFC 4588: the original's sequence number, and then its payload. */
  #retransmitted(packet: RepairPacket<Carrier>): RepairPacket<Carrier> | undefined {
    const { payload } = packet;
    const payloadType = Number(formatParameter(formatIn(this.#offerOf(packet.session), packet.payloadType), 'apt'));
    if (payload.length < 2 || !(payloadType >= 0 && payloadType < 128)) return undefined;
    const sequence = payload.u16(0);
    const source = this.#servedBy(packet, payloadType, sequence);
    if (!source) return undefined;
    const { session, ssrc } = source;
    return changed(packet, {
      session,
      ssrc,
      payloadType,
      sequence,
      payload: payload.slice(2),
      repair: REPAIR.retransmission,
    });
  }

  /**
   * Finds the source of an RTX packet: from the SDP, from the same SSRC in another session, or as the only possible
   * source (RFC 4588, 5.3).
   */
  #servedBy(packet: RepairPacket<Carrier>, payloadType: number, sequence: number): RecentPackets | undefined {
    const { session, ssrc } = packet;
    const { ssrcGroups } = this.#offerOf(session);
    const [named] = ssrcGroups.find((group) => group.semantics === 'FID' && group.ssrcs[1] === ssrc)?.ssrcs ?? [];
    if (named !== undefined) return this.#sources.get(sourceKey({ session, ssrc: named }));
    const known = this.#served.get(sourceKey(packet)) ?? this.#mediaInOtherSession(packet);
    if (known) return known;
    const able = this.#mediaIn(session).filter((each) => each.payloadTypes.has(payloadType) && each.ssrc !== ssrc);
    const lacking = able.filter((each) => each.lacks(sequence));
    const [source] = lacking.length === 1 ? lacking : able.length === 1 ? able : [];
    if (source && lacking.length === 1 && this.#served.size < LIMITS.streams)
      this.#served.set(sourceKey(packet), source);
    return source;
  }

  /** Finds the media source in another session. A repair stream in a session of its own uses the SSRC of its media. */
  #mediaInOtherSession({ session, ssrc }: RepairPacket): RecentPackets | undefined {
    if (!this.#offerOf(session).formats.every(isRepairFormat)) return undefined;
    return [...this.#sources.values()].find((each) => each.ssrc === ssrc && each.session !== session && each.hasMedia);
  }

  #useRedundant(source: RecentPackets, packet: RepairPacket<Carrier>, block: RedBlock): void {
    const sequence = block.payload.length > 0 ? source.placeFor(block.timestamp, packet.sequence) : undefined;
    if (sequence !== undefined)
      this.#admit(changed(changed(packet, block), { sequence, marker: false, repair: REPAIR.redundancy }));
  }

  /** False unless the packet is a row's or a column's parity. It protects the source whose sequence numbers it names. */
  #useMatrixParity(packet: RepairPacket<Carrier>): boolean {
    const { session, payloadType, payload, marker } = packet;
    if (!this.#matrix.carriesParity(session, formatIn(this.#offerOf(session), payloadType))) return false;
    const parity = readMatrixParity(payload, marker);
    if (!parity) return false;
    this.#host.admit(packet);
    const source = this.#matrix
      .mediaOf(session)
      .flatMap((media) => this.#mediaIn(this.#offerOf(media).duplicates ?? media).sort((a, b) => b.lastUs - a.lastUs))
      .find((each) => each.isNear(parity.sequences[0] as number));
    if (source) this.#recoverAll(source, parity, packet);
    return true;
  }

  #useParity(own: RecentPackets, packet: RepairPacket<Carrier>): void {
    const parity = this.#encodingOf(packet) === 'ULPFEC' ? readParity(packet.payload) : undefined;
    const source = parity && !own.hasMedia ? this.#protectedBy(packet) : own;
    if (source) this.#recoverAll(source, parity, packet);
  }

  /** Each packet that comes or is recovered may leave some parity just one packet short, which makes it usable. */
  #recoverAll(source: RecentPackets, parity: Parity | undefined, packet: RepairPacket<Carrier>): void {
    if (parity) source.parity = [...source.parity, { parity, arrivalUs: packet.arrivalUs }].slice(-MAX_WAITING_PARITY);
    for (let before = Infinity; source.parity.length > 0 && source.parity.length < before; ) {
      before = source.parity.length;
      source.parity = source.parity.filter(
        // In a structure-mode file, parity may lie before packets that arrived sooner than it did.
        (each) =>
          !this.#tryRecover(
            each.parity,
            source,
            changed(packet, { arrivalUs: Math.max(packet.arrivalUs, each.arrivalUs) }),
          ),
      );
    }
  }

  /** Parity under an SSRC of its own protects its session's only source of media. */
  #protectedBy(packet: RepairPacket<Carrier>): RecentPackets | undefined {
    const [only, another] = this.#mediaIn(packet.session);
    return this.#mediaInOtherSession(packet) ?? (another ? undefined : only);
  }

  /** Recovers a packet from the parity if it can. Returns false if two or more are missing, so the parity must wait. */
  #tryRecover(parity: Parity, source: RecentPackets, cause: RepairPacket<Carrier>): boolean {
    const { sequences } = parity;
    const [lost, alsoLost] = sequences.filter((sequence) => !source.has(sequence));
    if (lost === undefined || !source.isNear(lost)) return true;
    // Parity that comes to another port may overtake the last packet that it protects.
    if (alsoLost !== undefined || (parity.isMatrix && sequenceDelta(lost, source.highest ?? lost) > 0)) return false;
    const others = sequences.flatMap((sequence) => source.bytesOf(sequence) ?? []);
    const isNear = sequenceDelta(lost, source.highest ?? lost) <= sequences.length;
    const rtp = isNear && others.length === sequences.length - 1 && recover(parity, others, lost, source.ssrc);
    if (rtp && (!parity.isMatrix || source.payloadTypes.has(rtp.payloadType))) {
      const place = { session: source.session, payload: spanOf(rtp), recovered: rtp, repair: REPAIR.parity };
      this.#admit(changed(changed(cause, rtp), place));
    }
    return true;
  }
}

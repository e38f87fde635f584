/** Fills holes in structure mode (§3.2.2), from retransmissions, redundant blocks, parity and duplicate paths. */
import { type Rtp, timestampDelta } from '../rtp/packet.js';
import { type RedBlock, redBlocks, repacked, spanOf } from '../rtp/redundancy.js';
import { type Parity, readParity, recover } from '../rtp/ulpfec.js';
import { formatParameter, isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';
import { REPAIR } from './format.js';
import type { LiveSession, LiveSource, Origin } from './live.js';
import { PathMerger } from './paths.js';
import { formatOf } from './source-table.js';
import type { Structurer } from './structurer.js';

/** A packet on its way in. `repair` is 0, or the packet flags that say how it was made up for. */
export interface Incoming {
  session: LiveSession;
  rtp: Rtp;
  arrivalUs: number;
  origin: Origin;
  repair: number;
}

/** Parity that lacks two packets waits for one of them, until this many newer ones have come. */
const MOST_WAITING_PARITY = 32;
const MOST_RED_BLOCKS = 16;

export class Repairer {
  readonly #sessions: readonly LiveSession[];
  readonly #structurer: Structurer;
  readonly #admit: (packet: Incoming) => void;
  readonly #paths: PathMerger;
  readonly #parity = new WeakMap<LiveSource, Parity[]>();
  /** The source that each retransmitting SSRC has proved to serve. */
  readonly #served = new WeakMap<LiveSession, Map<number, LiveSource>>();

  constructor(sessions: readonly LiveSession[], structurer: Structurer, admit: (packet: Incoming) => void) {
    this.#sessions = sessions;
    this.#structurer = structurer;
    this.#admit = admit;
    this.#paths = new PathMerger(sessions);
  }

  /** Whatever cannot be used for repair is stored as it came. */
  receive(packet: Incoming): void {
    const { rtp, arrivalUs } = packet;
    const path = this.#paths.resolve(packet.session, rtp.ssrc, arrivalUs);
    if (!path) {
      this.#unwrap(packet);
      return;
    }
    const renamed = path.ssrc === rtp.ssrc ? rtp : repacked(rtp, { ssrc: path.ssrc }, spanOf(rtp));
    this.#unwrap({ ...packet, session: path.session, rtp: renamed, repair: path.isSpare ? REPAIR.duplicatePath : 0 });
  }

  forgetIdle(sinceUs: number): void {
    this.#paths.forgetIdle(sinceUs);
    for (const session of this.#sessions) this.#served.delete(session);
  }

  #unwrap(packet: Incoming): void {
    const format = formatOf(packet.session, packet.rtp.payloadType);
    const original = format.encoding === 'RTX' ? this.#retransmitted(packet, format) : packet;
    const { session, rtp } = original ?? packet;
    const blocks = formatOf(session, rtp.payloadType).encoding === 'RED' ? redBlocks(rtp) : undefined;
    const primary = blocks?.pop();
    const plain = {
      ...(original ?? packet),
      rtp: primary ? repacked(rtp, { payloadType: primary.payloadType }, primary.payload) : rtp,
    };
    this.#admit(plain);
    for (const block of blocks?.slice(-MOST_RED_BLOCKS) ?? []) this.#useRedundant(plain, block);
    this.#useParity(plain);
  }

  /** RFC 4588: the original's sequence number, and then its payload. */
  #retransmitted(packet: Incoming, format: PayloadFormat): Incoming | undefined {
    const payload = spanOf(packet.rtp);
    const payloadType = Number(formatParameter(format, 'apt'));
    if (payload.length < 2 || !(payloadType >= 0 && payloadType < 128)) return undefined;
    const sequence = payload.u16(0);
    const source = this.#servedBy(packet, payloadType, sequence);
    if (!source?.sequence.remembers(source.sequence.ordinalOf(sequence))) return undefined;
    const rtp = repacked(packet.rtp, { payloadType, sequence, ssrc: source.ssrc }, payload.slice(2));
    return { ...packet, session: source.session, rtp, repair: REPAIR.retransmission };
  }

  /** By the SDP, by the same SSRC in another session, or as the only source that the packet can be from (5.3). */
  #servedBy({ session, rtp: { ssrc } }: Incoming, payloadType: number, sequence: number): LiveSource | undefined {
    const [named] =
      session.description.ssrcGroups.find((group) => group.semantics === 'FID' && group.ssrcs[1] === ssrc)?.ssrcs ?? [];
    if (named !== undefined) return session.sources.get(named);
    const served = this.#served.get(session) ?? new Map<number, LiveSource>();
    const known = served.get(ssrc) ?? this.#elsewhere(session, ssrc);
    if (known) return known;
    const listed = (type: number): boolean => type === payloadType || formatOf(session, payloadType).encoding === 'RED';
    const able = [...session.sources.values()].filter(
      (source) => [...source.streams.keys()].some(listed) && source.ssrc !== ssrc,
    );
    const lacking = able.filter(({ sequence: tracker }) => tracker.lacks(tracker.ordinalOf(sequence)));
    const [source] = lacking.length === 1 ? lacking : able.length === 1 ? able : [];
    if (source && lacking.length === 1 && served.size <= session.sources.size)
      this.#served.set(session, served.set(ssrc, source));
    return source;
  }

  /** Repair that has a session to itself goes under the SSRC of its media. */
  #elsewhere(own: LiveSession, ssrc: number): LiveSource | undefined {
    if (!own.description.formats.every(isRepairFormat)) return undefined;
    return this.#sessions
      .map((session) => (session === own ? undefined : session.sources.get(ssrc)))
      .find((source) => source?.streams.size);
  }

  /** A block has a timestamp and no sequence number, so it goes where its neighbours in the buffer leave room for it. */
  #useRedundant(packet: Incoming, { payloadType, timestamp, payload }: RedBlock): void {
    const source = packet.session.sources.get(packet.rtp.ssrc);
    const around = source && this.#structurer.around(source, timestamp);
    if (!source || !around || payload.length === 0) return;
    const [before, after] = around;
    const span = after.ordinal - before.ordinal;
    const share = timestampDelta(timestamp, before.timestamp) / timestampDelta(after.timestamp, before.timestamp);
    const step = span === 2 ? 1 : Math.round(span * share);
    if (share <= 0 || step < 1 || step >= span || (span > 2 && Math.abs(span * share - step) > 0.01)) return;
    const sequence = source.sequence.sequenceOf(before.ordinal + step);
    this.#admit({
      ...packet,
      rtp: repacked(packet.rtp, { payloadType, timestamp, sequence, marker: false }, payload),
      repair: REPAIR.redundancy,
    });
  }

  /** Each packet that comes or is recovered may leave some parity one short, and so usable. */
  #useParity(packet: Incoming): void {
    const { session, rtp } = packet;
    const parity = formatOf(session, rtp.payloadType).encoding === 'ULPFEC' ? readParity(rtp) : undefined;
    const source = parity ? this.#protectedBy(session, rtp.ssrc) : session.sources.get(rtp.ssrc);
    let waiting = (source && this.#parity.get(source)) ?? [];
    if (!source || (!parity && waiting.length === 0)) return;
    if (parity) waiting = [...waiting, parity].slice(-MOST_WAITING_PARITY);
    for (let before = Infinity; waiting.length < before; ) {
      before = waiting.length;
      waiting = waiting.filter((each) => !this.#spend(each, source, packet));
    }
    this.#parity.set(source, waiting);
  }

  /** Parity goes under its media's SSRC, or under one of its own beside a single source of media. */
  #protectedBy(session: LiveSession, ssrc: number): LiveSource | undefined {
    const hasMedia = ({ streams }: LiveSource): boolean =>
      [...streams.values()].some(({ format }) => !isRepairFormat(format));
    const own = session.sources.get(ssrc);
    if (own && hasMedia(own)) return own;
    const [only, another] = [...session.sources.values()].filter(hasMedia);
    return this.#elsewhere(session, ssrc) ?? (another ? undefined : only);
  }

  /** False if the parity should wait. */
  #spend(parity: Parity, source: LiveSource, packet: Incoming): boolean {
    const tracker = source.sequence;
    const ordinals = parity.sequences.map((sequence) => tracker.ordinalOf(sequence));
    const [lost, alsoLost] = ordinals.filter((ordinal) => !tracker.has(ordinal));
    if (lost === undefined || !tracker.remembers(lost)) return true;
    if (alsoLost !== undefined) return false;
    const others = ordinals.flatMap((ordinal) => this.#structurer.find(source, ordinal)?.rtp.bytes ?? []);
    const rtp = others.length === ordinals.length - 1 && recover(parity, others, tracker.sequenceOf(lost), source.ssrc);
    if (rtp && lost <= tracker.highest + parity.sequences.length)
      this.#admit({ ...packet, session: source.session, rtp, repair: REPAIR.parity });
    return true;
  }
}

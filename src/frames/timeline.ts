/**
 * The first pass over a recording's packets. It learns each source's clocks and reports, and then decides their times.
 */

import { dataOf, type StoredRtcp, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { TRAIT } from '../codecs/codec.js';
import { DigitDetector } from '../codecs/telephone-event.js';
import { clamp, entry } from '../collections.js';
import { traitsOf } from '../keyframes/video-watcher.js';
import { LIMITS } from '../limits.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import { isMatrixFormat, isMatrixParity } from '../repair/matrix-fec.js';
import { type SourceId, sourceKey } from '../rtp/packet.js';
import { parseRtcp } from '../rtp/rtcp.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { ClockChoice } from '../timing/fit.js';
import { align } from '../timing/lip-sync.js';
import { MediaClock } from '../timing/media-clock.js';
import { mayGoOnIn, sdesOf } from './calls/moves.js';
import { addSound, assignSides } from './calls/parties.js';
import { Demultiplexer } from './demultiplexer.js';
import { durationOf, type Opened, openDepacketizer, soundsOf } from './depacketizers.js';
import type { MediaBatch, MediaHeader } from './input.js';
import { detached, type MediaPacket } from './packet.js';
import type { SequenceUnwrapper } from './sequence-unwrapper.js';
import { MediaSource, type MediaStream } from './source.js';
import { TransportScanner } from './transport/scanner.js';

/** What a video format that names no rate is taken to have. */
const VIDEO_RATE_HZ = 90_000;
/** Where Send Times stand in for Sender Reports, one is taken this often. */
const SEND_TIME_SAMPLE_US = 5e6;
/** What a late packet costs beyond its payload. */
const PACKET_OVERHEAD_BYTES = 256;

export interface Digit {
  stream: MediaStream;
  digit: string;
  timestamp: number;
  arrivalUs: number;
}

/** What the pass keeps of a source while it runs. */
interface Observer {
  unwrapper: SequenceUnwrapper;
  header: MediaHeader;
  usesSendTimes: boolean;
  opened: Map<MediaStream, Opened>;
  digits: DigitDetector;
  lastSeq: ExtendedSeq;
  /** Of the newest frame. */
  lastTimestamp: number;
  lastArrivalUs: number;
}

export class Timeline {
  /** Those that have sent RTP, in the order of their first packets. */
  readonly sources: MediaSource[] = [];
  readonly digits: Digit[] = [];
  /** By the number of a stored stream: why it has no frames, where only its packets show that. */
  readonly refusals = new Map<number, string>();
  /**
   * The time of the first frame or the first arrival. An opening burst reaches back before the recording's time zero.
   */
  startUs = Infinity;
  readonly #choice: () => ClockChoice;
  readonly #known = new Map<number, MediaSource>();
  readonly #observers = new Map<MediaSource, Observer>();
  readonly #demultiplexer = new Demultiplexer({
    sourceOf: (id, stored, sequence) => this.#addSource(id, stored, sequence),
    open: (source, unwrapper) => this.#open(source, unwrapper),
  });
  #header: MediaHeader | undefined;
  #clockCount = 0;
  #lateBytes = 0;

  /** A live file names its choice of clock in its journal, so that is asked for only once packets have come. */
  constructor(choice: () => ClockChoice) {
    this.#choice = choice;
  }

  get streams(): MediaStream[] {
    return this.sources.flatMap(({ streams }) => [...streams.values()]);
  }

  sourceOf(id: SourceId): MediaSource | undefined {
    return this.#known.get(sourceKey(id));
  }

  /** It keeps nothing of the batch's bytes. */
  observe({ packets, header }: MediaBatch): void {
    this.#header = header;
    for (const packet of packets) {
      if (packet.kind === 'sdes') continue;
      if (packet.arrivalUs < this.startUs) this.startUs = packet.arrivalUs;
      if (packet.kind === 'rtp') this.#demultiplexer.push(packet, header);
      else this.#addRtcp(packet);
    }
  }

  /** Audio is decided first, since its samples tell whether a sender's packets came in real time. */
  end(): void {
    this.#demultiplexer.end();
    for (const [source, { header }] of this.#observers) {
      const [first] = source.streams.values();
      if (!first) continue;
      source.sdes = sdesOf(source, header);
      // A live file may name a party only after its first packets.
      const party = source.party && header.partyOf(first.stored.number);
      if (party && party !== 'copy') source.party = party;
    }
    assignSides(this.sources);
    const clocks = this.sources.flatMap((source) => [...source.clocks.values()]);
    for (const isAudio of [true, false])
      for (const clock of clocks) if (clock.options.isAudio === isAudio) clock.close();
    if (this.#choice() !== 'arrival') align(this.sources);
    for (const { transport } of this.streams) transport?.end();
    for (const { clock, source, refusal, carriers } of this.streams) {
      if (clock) this.startUs = Math.min(this.startUs, clock.startUs + source.shiftUs);
      if (refusal) for (const number of carriers) this.refusals.set(number, refusal);
    }
    this.#observers.clear();
  }

  #addSource(id: SourceId, { origin, stream }: StoredRtp, sequence: number): MediaSource {
    const source = entry(this.#known, sourceKey(id), () => new MediaSource(id));
    Object.assign(source, this.#header?.originOf(origin));
    const party = this.#header?.partyOf(stream.number);
    if (party === 'copy') source.isCopy = true;
    else source.party = party;
    const goesOn = (earlier: MediaSource): boolean =>
      mayGoOnIn(earlier, source, stream) && this.#observers.get(earlier)?.unwrapper.expects(sequence) === true;
    source.continues = source.party && this.sources.findLast(goesOn);
    if (source.continues) source.continues.laterSessions.add(source.session);
    else this.sources.push(source);
    return source;
  }

  #open(source: MediaSource, unwrapper: SequenceUnwrapper): (packet: MediaPacket) => void {
    const header = this.#header as MediaHeader;
    const observer: Observer = {
      unwrapper,
      header,
      usesSendTimes: header.hasOnlySendTimes(),
      opened: new Map(),
      digits: new DigitDetector(),
      lastSeq: -Infinity,
      lastTimestamp: -1,
      lastArrivalUs: 0,
    };
    source.repairs = unwrapper.repairs;
    this.#observers.set(source, observer);
    return (packet) => this.#addPacket(source, observer, packet);
  }

  #addPacket(source: MediaSource, observer: Observer, packet: MediaPacket): void {
    const { stream, extendedSeq, timestamp, arrivalUs, payload } = packet;
    const afterLoss = extendedSeq !== observer.lastSeq + 1;
    const isNewest = extendedSeq > source.highest;
    observer.lastSeq = extendedSeq;
    if (isNewest) source.highest = extendedSeq;
    if (extendedSeq < source.lowest) source.lowest = extendedSeq;
    if (arrivalUs < stream.firstUs) stream.firstUs = arrivalUs;
    if (arrivalUs > stream.lastUs) stream.lastUs = arrivalUs;
    source.maxHeldUs = Math.max(source.maxHeldUs, isNewest ? packet.sendTimeMs * 1000 - arrivalUs : 0);
    if (source.isCopy) {
      stream.refusal = 'it is the same media on another leg of its call';
      return;
    }
    if (extendedSeq <= observer.unwrapper.overdue && !this.#keepLate(source, packet)) return;
    if (payload.length === 0) return;
    stream.payloadBytes += payload.length;

    const opened = observer.opened.get(stream) ?? this.#openStream(observer, stream);
    if (opened.kind === 'refused') {
      if (!stream.stored.encrypted) this.#addUnframed(observer, packet);
      return;
    }
    if (extendedSeq > stream.lastSeq) stream.lastSeq = extendedSeq;
    if (opened.kind === 'audio' && opened.depacketizer.durationUsOfBytes) {
      const durationUs = opened.depacketizer.durationUsOfBytes(payload.length);
      if (durationUs > 0) this.#addFrame(observer, packet, durationUs);
    } else if (opened.kind === 'audio') {
      const sounds = soundsOf(opened.depacketizer, packet, afterLoss);
      const durationUs = sounds ? durationOf(opened.depacketizer, packet, sounds) : 0;
      if (durationUs > 0) this.#addFrame(observer, packet, durationUs, sounds?.[0]?.format.sampleRateHz);
    } else if (timestamp !== observer.lastTimestamp || !isNewest || arrivalUs < observer.lastArrivalUs) {
      // Parameter sets may be stamped as if they were part of another frame.
      if ((traitsOf(opened.codec, payload) & (TRAIT.parameters | TRAIT.picture)) === TRAIT.parameters) return;
      if (isNewest) {
        observer.lastTimestamp = timestamp;
        observer.lastArrivalUs = arrivalUs;
      }
      this.#addFrame(observer, packet, 0, VIDEO_RATE_HZ);
    }
  }

  /** Takes a packet of a format that has no depacketizer. */
  #addUnframed(observer: Observer, packet: MediaPacket): void {
    const { stream, payload } = packet;
    const { format } = stream;
    const isFirst = stream.payloadBytes === payload.length;
    if (format.encoding === 'TELEPHONE-EVENT') {
      this.#addEvent(observer, packet);
    } else if (isTransportFormat(format)) {
      stream.transport ??= new TransportScanner(stream, this.#choice());
      stream.transport.push(packet);
    } else if (isFirst && (isMatrixFormat(format) || (format.encoding === '' && isMatrixParity(payload)))) {
      stream.refusal = 'SMPTE 2022-1 parity is used only for repair';
    }
  }

  /** False if there is no room to carry it to the second pass. */
  #keepLate(source: MediaSource, packet: MediaPacket): boolean {
    const bytes = this.#lateBytes + packet.payload.length + PACKET_OVERHEAD_BYTES;
    if (bytes > LIMITS.latePacketBytes) return false;
    this.#lateBytes = bytes;
    source.latePackets.push(detached(packet));
    return true;
  }

  #openStream({ opened }: Observer, stream: MediaStream): Opened {
    return entry(opened, stream, () => openDepacketizer({ ...stream.stored, format: stream.format }));
  }

  #addFrame(observer: Observer, packet: MediaPacket, durationUs: number, usualRateHz = 8000): void {
    const { stream, extendedSeq, timestamp, arrivalUs } = packet;
    const { source } = stream;
    stream.clock ??= this.#clockOf(source, stream.format.clockRateHz ?? usualRateHz, durationUs > 0);
    (stream.clock as MediaClock).observe(extendedSeq, timestamp, arrivalUs, durationUs);
    stream.frames++;
    if (source.party && durationUs > 0) addSound(source.spurts, arrivalUs, durationUs);
    if (
      observer.usesSendTimes &&
      arrivalUs >= (source.reports.all.at(-1)?.arrivalUs ?? -Infinity) + SEND_TIME_SAMPLE_US
    )
      source.reports.add({ wallClockUs: packet.sendTimeMs * 1000, timestamp, arrivalUs });
  }

  #clockOf(source: MediaSource, rateHz: number, isAudio: boolean): MediaClock {
    const { perSource, inAll, minPerSource } = LIMITS.hindsightFrames;
    // Audio and video of one rate, as MPEG has them, still need a clock each.
    const clock = entry(source.clocks, isAudio ? rateHz : -rateHz, () => {
      this.#clockCount++;
      return new MediaClock({
        choice: this.#choice(),
        rateHz,
        isAudio,
        isUnreal: (stretch) => this.#isUnreal(source, stretch),
        maxFrames: () => clamp(inAll / this.#clockCount, minPerSource, perSource),
        isLive: false,
      });
    });
    source.clock ??= clock;
    return clock;
  }

  /** By the source's own reports, or by the sound that came from the same sender. */
  #isUnreal(source: MediaSource, stretch: number): boolean {
    const isAlike = ({ options, summary: { unrealStretch = 1 } }: MediaClock): boolean =>
      options.isAudio && Math.sign(unrealStretch - 1) === Math.sign(stretch - 1);
    return (
      source.reports.confirmsStretch(stretch) ||
      this.sources.some(
        (other) => other !== source && other.address === source.address && other.clock && isAlike(other.clock),
      )
    );
  }

  #addEvent(observer: Observer, { stream, payload, timestamp, marker, arrivalUs }: MediaPacket): void {
    for (const { digit, offsetTicks } of observer.digits.push(payload, timestamp, marker)) {
      if (this.digits.length < LIMITS.digits)
        this.digits.push({ stream, digit, timestamp: (timestamp + offsetTicks) >>> 0, arrivalUs });
    }
  }

  /** Senders that share an SSRC are told apart by their addresses. */
  #reportedId(session: number, ssrc: number, origin: number): SourceId {
    for (let collision = 1; ; collision++) {
      const source = this.sourceOf({ session, ssrc, collision });
      if (!source) return { session, ssrc };
      if (source.address === this.#header?.originOf(origin)?.address) return source;
    }
  }

  #addRtcp({ object, session, arrivalUs, origin }: StoredRtcp): void {
    for (const item of parseRtcp(dataOf(object)) ?? []) {
      if (item.kind !== 'sr' && item.kind !== 'bye') continue;
      const id = this.#reportedId(session, item.ssrc, origin);
      const key = sourceKey(id);
      const hasRoom = this.#known.size < this.sources.length + LIMITS.silentSources;
      const own = hasRoom ? entry(this.#known, key, () => new MediaSource(id)) : this.#known.get(key);
      const source = own?.continues ?? own;
      if (source && item.kind === 'bye') source.byeUs = arrivalUs;
      else if (item.kind === 'sr')
        source?.reports.add({ wallClockUs: item.wallClockUs, timestamp: item.timestamp, arrivalUs });
    }
  }
}

import type { Counter, Counts, Mode } from '../asf-mapping/format.js';
import { isTransportStream } from '../mpeg-ts/packet.js';
import { parseRtp, RTP_HEADER_BYTES, type Rtp } from '../rtp/packet.js';
import type { ClockRate } from '../rtp/report-history.js';
import { parseRtcp, type RtcpItem } from '../rtp/rtcp.js';
import { fingerprintOfRtp } from '../rtp/sequence.js';
import type { RtpSession } from '../sdp/description.js';
import type { ClockChoice } from '../timing/fit.js';
import { collisionOf, reportedSource } from './collisions.js';
import { classifyIn } from './demultiplex.js';
import { JitterBuffer } from './jitter-buffer.js';
import type { LiveSession, LiveSource, Origin, PacketStore, RepairedRtp } from './live.js';
import { LiveRepair } from './live-repair.js';
import { Redactor } from './redactor.js';
import { SourceTable } from './source-table.js';

export interface RecorderOptions {
  mode: Mode;
  /** How long structure mode waits for a packet. */
  bufferMs: number;
  /** The clock that structure mode's Send Times follow. `auto` unless set. */
  clock?: ClockChoice | undefined;
  /** Treat packets whose version field is not 2 as RTP, rather than as other traffic (§3.3.2, record 73). */
  anyVersion?: boolean | undefined;
  /** False keeps key presses out of the recording. */
  digits?: boolean | undefined;
  /** Key presses are being left out. Unless this is set, the store marks the place. */
  onDigits?: ((timeUs: number) => void) | undefined;
  maxStreams?: number | undefined;
  /** Borrows each RTP packet as it is after repair. Capture mode runs repair only if this is set. */
  onRepaired?: ((packet: RepairedRtp) => void) | undefined;
}

/** How often `advance` should be called while no packets come. */
export const TICK_US = 100_000;

/** A new estimate of a clock's rate is noted when it differs by this much. */
const RETIME_THRESHOLD = 5e-6;

/**
 * Sorts out datagrams and keeps the RTP and RTCP among them. It knows no codec, owns no socket or timer, and is
 * told the time, so live input and capture files take the same way through it.
 */
export class Recorder {
  readonly counts: Counts = {};
  /** How many datagrams `receive` has been given. */
  datagrams = 0;
  readonly #store: PacketStore;
  #options: RecorderOptions;
  readonly #table: SourceTable;
  #repair: LiveRepair | undefined;
  #buffer: JitterBuffer | undefined;
  /** Made only if something is to be left out. */
  #redactor: Redactor | undefined;
  /** Sources with Sender Reports that have not been looked at for skew yet. */
  readonly #reported = new Set<LiveSource>();
  #nowUs = -Infinity;

  constructor(store: PacketStore, sessions: readonly RtpSession[], options: RecorderOptions) {
    this.#store = store;
    this.#options = options;
    this.#table = new SourceTable(options.maxStreams);
    this.#build();
    this.#chooseDigits();
    for (const [index, session] of sessions.entries()) this.describe(index, session);
  }

  /** Sources that have sent media. */
  get senders(): LiveSource[] {
    return this.#table.senders;
  }

  get sessions(): readonly LiveSession[] {
    return this.#table.sessions;
  }

  /** Whether a new stream would be turned away. */
  get isFull(): boolean {
    return this.#table.isFull;
  }

  /** When the last RTP packet that was kept arrived. */
  get lastRtpUs(): number | undefined {
    const times = this.sessions.flatMap(({ lastRtpUs }) => lastRtpUs ?? []);
    return times.length > 0 ? Math.max(...times) : undefined;
  }

  /**
   * Takes new options between two packets. What is known of the sources stays, such as SRTP's rollover counters. If
   * the jitter buffer's options change, it first hands all that it holds to the store. Returns true in that case,
   * since the Send Times that follow belong in a new file.
   */
  configure(options: RecorderOptions): boolean {
    const old = this.#options;
    this.#options = options;
    this.#chooseDigits();
    const isSameBuffer =
      options.mode === 'capture' || (options.bufferMs === old.bufferMs && options.clock === old.clock);
    if (options.mode === old.mode && isSameBuffer && options.onRepaired === old.onRepaired) return false;
    this.#buffer?.flush(this.#nowUs);
    this.#build();
    for (const { index, description, encrypted } of this.sessions)
      if (!encrypted) this.#repair?.describe(index, description);
    return old.mode === 'structure' || options.mode === 'structure';
  }

  /** Adds the next session, or describes an earlier one anew. */
  describe(index: number, session: RtpSession): void {
    if (!this.#table.describe(index, session).encrypted) this.#repair?.describe(index, session);
  }

  /** During a pause packets are still decrypted, so that SRTP keeps count of its rollovers. */
  setPaused(isPaused: boolean, timeUs: number): void {
    this.#needRedactor().setPaused(isPaused, timeUs);
  }

  /** The bytes are borrowed for the call. `arrivalUs` is a whole number on a clock that does not step. */
  receive(bytes: Uint8Array, arrivalUs: number, origin: Origin): void {
    if (arrivalUs - this.#nowUs >= TICK_US) this.advance(arrivalUs);
    const session = this.#table.sessions[origin.session];
    if (!session) throw new RangeError(`there is no session ${origin.session}`);
    this.datagrams++;
    const kind = classifyIn(session, bytes, origin);
    const { filter } = session.description;
    if (filter && origin.channel === 'rtp' && filter.sources.includes(origin.address) !== (filter.mode === 'incl')) {
      this.count('filtered');
    } else if (kind === 'rtcp') {
      const plain = session.srtp ? session.srtp.rtcp(bytes) : Buffer.from(bytes);
      if (!plain) this.count('unauthentic');
      else if (!this.#redactor?.isPausedAt(arrivalUs)) this.#receiveRtcp(session, plain, arrivalUs, origin);
    } else if (kind === 'rtp' || (kind === 'other' && this.#options.anyVersion && bytes.length >= RTP_HEADER_BYTES)) {
      const { change, srtp } = session;
      const plain = change && !change.isOver ? change.rtp(bytes, arrivalUs) : srtp ? srtp.rtp(bytes) : bytes;
      const whole = plain && origin.channel === 'rtp' ? parseRtp(plain, session.encrypted) : undefined;
      const rtp = whole && this.#redactor ? this.#redactor.pass(session, whole, arrivalUs) : whole;
      if (!whole) this.count(plain ? 'malformed' : 'unauthentic');
      else if (!rtp) noteWithheld(session, whole, arrivalUs);
      else if (this.#repair?.serves(origin.session)) this.#repair.receive(rtp, arrivalUs, origin);
      else this.#admit(session, rtp, arrivalUs, origin, 0);
    } else {
      this.count(isTransportStream(bytes) ? 'bareTransportStream' : kind);
    }
  }

  /** Accounts for datagrams that will not be in the file. */
  count(counter: Counter, packets = 1): void {
    this.note(counter, packets);
    this.#store.count(counter, packets);
  }

  /** Like `count`, for datagrams that the store dropped and has already counted itself. */
  note(counter: Counter, packets: number): void {
    if (packets > 0) this.counts[counter] = (this.counts[counter] ?? 0) + packets;
  }

  /** Notes a gap in reception, and first flushes the jitter buffer. */
  mark(text: string, timeUs: number): void {
    this.#buffer?.flush(this.#nowUs);
    this.#store.mark(text, timeUs);
  }

  /** Makes room for new sources, between two files. Returns the senders that it has forgotten. */
  forgetIdle(sinceUs: number): LiveSource[] {
    const idle = this.#table.forgetIdle(sinceUs);
    for (const source of idle) this.#buffer?.forget(source);
    this.#repair?.forgetIdle(sinceUs);
    return idle;
  }

  advance(nowUs: number): void {
    this.#nowUs = Math.max(this.#nowUs, nowUs);
    this.#retime();
    this.#buffer?.advance(this.#nowUs);
    this.#store.advance(this.#nowUs);
  }

  close(): void {
    this.#retime();
    this.#buffer?.flush(this.#nowUs);
    this.#store.close();
  }

  #chooseDigits(): void {
    const { digits = true } = this.#options;
    if (!digits || this.#redactor) this.#needRedactor().keepsDigits = digits;
  }

  #needRedactor(): Redactor {
    this.#redactor ??= new Redactor((timeUs) => {
      const { onDigits } = this.#options;
      if (onDigits) onDigits(timeUs);
      else this.#store.markDigits?.(timeUs);
    });
    return this.#redactor;
  }

  #build(): void {
    const { mode, bufferMs, clock = 'auto', onRepaired } = this.#options;
    this.#buffer = mode === 'structure' ? new JitterBuffer(this.#store, bufferMs * 1000, clock) : undefined;
    this.#repair =
      (this.#buffer || onRepaired) &&
      new LiveRepair(this.#table, this.#buffer, (...packet) => this.#admit(...packet), onRepaired);
  }

  #admit(session: LiveSession, rtp: Rtp, arrivalUs: number, origin: Origin, packetFlags: number): void {
    let stream = session.sources.get(rtp.ssrc)?.streams.get(rtp.payloadType);
    if (stream?.source.origin !== origin) {
      // Repair finds its sources by SSRC alone.
      const isRepaired = this.#repair?.serves(origin.session);
      stream = this.#table.streamOf(session, rtp, isRepaired ? 0 : collisionOf(session, rtp, origin, arrivalUs));
    }
    if (stream?.version !== (rtp.bytes[0] as number) >> 6) {
      this.count(stream ? 'malformed' : 'overLimit');
      return;
    }
    const { source } = stream;
    const { sequence } = source;
    const rateHz = packetFlags === 0 && stream.isMedia ? stream.rate?.nominalHz : undefined;
    const arrival = source.count(rtp, fingerprintOfRtp(rtp), arrivalUs, arrivalUs, rateHz);
    if (packetFlags === 0) {
      source.origin = origin;
    } else if (arrival === 'reordered') {
      source.accounted.reordered++;
    }
    source.lastSeenUs = source.lastRtpUs = arrivalUs;
    session.lastRtpUs = arrivalUs;
    stream.packets++;
    stream.bytes += rtp.bytes.length;

    const packet = { rtp, stream, arrivalUs, origin, packetFlags };
    const buffer = this.#buffer;
    if (!buffer) {
      this.#store.rtp(packet, arrivalUs);
    } else if (arrival !== 'duplicate') {
      if (arrival === 'restart' || arrival === 'resumed') buffer.confirm(source);
      buffer.addRtp(packet, arrival === 'suspect' ? undefined : sequence.extendedSeq);
    }
  }

  #receiveRtcp(session: LiveSession, bytes: Buffer, arrivalUs: number, origin: Origin): void {
    const items = session.encrypted ? [] : parseRtcp(bytes);
    if (!items) {
      this.count('malformed');
      return;
    }
    for (const item of items) this.#learn(session, item, arrivalUs, origin);
    const packet = { bytes, items, session, arrivalUs, origin };
    if (this.#buffer) this.#buffer.addRtcp(packet);
    else this.#store.rtcp(packet, arrivalUs);
  }

  #learn(session: LiveSession, item: RtcpItem, arrivalUs: number, origin: Origin): void {
    if (item.kind !== 'sr' && item.kind !== 'sdes') return;
    const source = reportedSource(session, item.ssrc, origin) ?? this.#table.sourceOf(session, item.ssrc);
    source.lastSeenUs = arrivalUs;
    source.rtcpOrigin = origin;
    if (item.kind === 'sdes') {
      if (item.name === 'CNAME') source.cname = item.value.toString('latin1');
    } else {
      source.lastReport = { id: item.id, arrivalUs };
      source.reports.add({ wallClockUs: item.wallClockUs, timestamp: item.timestamp, arrivalUs });
      if (source.streams.size > 0) this.#reported.add(source);
    }
  }

  /** §3.2: Sender Reports give an unknown clock its rate, and show the skew of a known one. */
  #retime(): void {
    if (this.#reported.size === 0) return;
    for (const source of this.#reported) {
      for (const stream of source.streams.values()) {
        const rate = source.reports.clockRate(stream.format.clockRateHz);
        if (!rate || isSameRate(rate, stream.rate)) continue;
        stream.rate = rate;
        this.#store.retime(stream);
      }
    }
    this.#reported.clear();
  }
}

/** A sender whose packets are left out has not fallen silent. */
function noteWithheld(session: LiveSession, { ssrc }: Rtp, arrivalUs: number): void {
  const source = session.sources.get(ssrc);
  if (source) source.lastSeenUs = source.lastRtpUs = arrivalUs;
  session.lastRtpUs = arrivalUs;
}

function isSameRate(a: ClockRate, b: ClockRate | undefined): boolean {
  return a.nominalHz === b?.nominalHz && Math.abs(a.actualHz / b.actualHz - 1) < RETIME_THRESHOLD;
}

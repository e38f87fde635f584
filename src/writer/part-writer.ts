import type { DescriptionRecord, DraftHeader } from '../asf/draft/header.js';
import { toFileTime } from '../asf/fields.js';
import { firstHeader, type HeaderOptions } from '../asf-mapping/first-header.js';
import { type Counter, type Counts, GAP_COMMAND_TYPE, OWN_STREAM, PACKET_FLAG } from '../asf-mapping/format.js';
import { overflows, writeRtcp, writeRtp } from '../asf-mapping/packet-writer.js';
import { ownRecord } from '../asf-mapping/records.js';
import type { SdesValue } from '../asf-mapping/sdes-values.js';
import { clamp, entry } from '../collections.js';
import { reportedSource } from '../ingest/collisions.js';
import type { ArrivedRtcp, ArrivedRtp, LiveSource, LiveStream, PacketStore } from '../ingest/live.js';
import { LIMITS } from '../limits.js';
import { csrcsOf, RTP_BIT } from '../rtp/packet.js';
import type { SessionDescription } from '../sdp/description.js';
import { type DeclaredStream, MetadataWriter } from './metadata-writer.js';
import { PartOutput, type PartSink } from './part-output.js';

export interface PartOptions extends HeaderOptions {
  /** Copy a mixer's packets into each contributor's stream (§3.3.1). */
  mixerCopies: boolean;
  /** The sink was full, and a packet is lost. The file counts it by itself. */
  onDropped?: ((packets: number) => void) | undefined;
  /** False if no reader is waiting, so that data goes out only in full chunks. */
  flushes?: boolean | undefined;
  /** The wall clock, from the Unix epoch, at a time on the recorder's own clock. */
  wallClockAt(timeUs: number): number;
}

/** This interval plus the caller's tick stays under a second, which is the most that a kill may lose. */
const FLUSH_INTERVAL_US = 700_000;
/** How often counts that have changed are noted, for the case that the file is never closed. */
const SUMMARY_INTERVAL_US = 30e6;

/** Writes packets to one live draft file (§3.2, §3.3). Time zero is the first packet's. */
export class PartWriter implements PacketStore {
  readonly counts: Counts = {};
  /** RTP packets stored. */
  packets = 0;
  /** Time zero on the recorder's clock. */
  startUs: number | undefined;
  readonly #sink: PartSink;
  readonly #options: PartOptions;
  readonly #header: DraftHeader;
  readonly #output: PartOutput;
  readonly #declare: MetadataWriter;
  /** Those that wait for the journal to open. */
  readonly #earlyRecords = new Map<string, DescriptionRecord>();
  #earlyDigitsUs: number | undefined;
  #rtcpObjects = 0;
  #flushedUs = -Infinity;
  #summarisedUs = 0;

  constructor(sink: PartSink, description: SessionDescription, options: PartOptions) {
    this.#sink = sink;
    this.#options = options;
    this.#header = firstHeader(description, options, 0);
    this.#output = new PartOutput(sink, this.#header);
    this.#declare = new MetadataWriter(this.#output, options.mode);
  }

  get size(): number {
    return this.#output.size;
  }

  rtp(packet: ArrivedRtp, sendUs: number): void {
    if (!this.#admit(sendUs)) return;
    const { rtp } = packet;
    if (overflows(rtp)) this.#declare.ownStream('overflow');
    this.#writeRtp(this.#declare.stream(packet.stream, rtp), packet, packet.packetFlags);
    if ((rtp.bytes[0] as number) & RTP_BIT.csrcCount && this.#options.mixerCopies) this.#writeCopies(packet);
    this.packets++;
    this.#output.packetAdded();
  }

  rtcp({ bytes, items, session, arrivalUs, origin }: ArrivedRtcp, sendUs: number): void {
    if (!this.#admit(sendUs)) return;
    const declare = this.#declare;
    declare.session(session);
    const chunks = new Map<LiveSource, SdesValue[]>();
    for (const item of items) {
      const source = item.kind === 'sdes' && reportedSource(session, item.ssrc, origin);
      if (source) entry(chunks, source, () => []).push([item.name, item.value]);
    }
    for (const [source, values] of chunks) declare.sdes.write(source, values);
    for (const item of items) if (item.kind === 'app') declare.app(session.index, item.packet);
    if (this.#options.rtcp === 'all') {
      declare.ownStream('rtcp');
      const fields = {
        stream: OWN_STREAM.rtcp,
        sendTimeMs: declare.sendTimeMs,
        flags: 0,
        objectNumber: this.#rtcpObjects++,
        presentationTime: 0,
        packetFlags: origin.channel === 'rtp' ? PACKET_FLAG.muxed : 0,
        arrivalOffsetUs: this.#arrivalOffsetUs(arrivalUs),
        origin: declare.origin(origin),
      };
      writeRtcp(this.#output.data, fields, session.index, bytes);
    }
    this.#output.packetAdded();
  }

  /** Adds to the header. A record replaces the one with its name. */
  annotate(records: readonly DescriptionRecord[]): void {
    const { metadata } = this.#output;
    if (this.startUs === undefined) for (const record of records) this.#earlyRecords.set(record.name, record);
    else
      this.#declare.records(
        records.filter(({ type, stream, name, value }) => metadata.value(type, stream, name) !== value),
      );
  }

  retime(stream: LiveStream): void {
    this.#declare.retime(stream);
  }

  mark(text: string, timeUs: number): void {
    if (this.startUs !== undefined && !this.#sink.isFull && this.#admit(timeUs))
      this.#declare.command(GAP_COMMAND_TYPE, text);
  }

  markDigits(timeUs: number): void {
    if (this.startUs === undefined) {
      this.#earlyDigitsUs ??= timeUs;
      return;
    }
    const timeMs = clamp(Math.floor((timeUs - this.startUs) / 1000), 0, LIMITS.recordingMs);
    this.#declare.command(GAP_COMMAND_TYPE, 'key presses were left out', timeMs);
  }

  count(counter: Counter, packets: number): void {
    this.counts[counter] = (this.counts[counter] ?? 0) + packets;
  }

  advance(nowUs: number): void {
    if (nowUs - this.#flushedUs < FLUSH_INTERVAL_US || this.#options.flushes === false) return;
    // A sink that has fallen behind gets fewer and larger writes, which is what lets it catch up.
    if (this.#sink.isWriting) return;
    this.#flushedUs = nowUs;
    if (nowUs - this.#summarisedUs >= SUMMARY_INTERVAL_US && !this.#sink.isFull) {
      this.#summarisedUs = nowUs;
      this.#summarise();
    }
    this.#output.flush();
  }

  close(): void {
    this.#summarise();
    this.#output.close();
  }

  /** Moves the Send Time on, never back. False if the packet cannot be stored, and has been counted. */
  #admit(sendUs: number): boolean {
    const sendTimeMs = Math.floor((sendUs - (this.startUs ?? this.#start(sendUs))) / 1000);
    if (this.#sink.isFull || sendTimeMs > LIMITS.recordingMs) {
      this.count(this.#sink.isFull ? 'droppedByDisk' : 'overLimit', 1);
      if (this.#sink.isFull) this.#options.onDropped?.(1);
      return false;
    }
    if (sendTimeMs > this.#declare.sendTimeMs) this.#declare.sendTimeMs = sendTimeMs;
    return true;
  }

  /** The journal opens with the whole header, so that nothing depends on the copy that gets rewritten. */
  #start(sendUs: number): number {
    const startUs = Math.floor(sendUs);
    const creationDate = toFileTime(this.#options.wallClockAt(startUs));
    this.#declare.change({
      ...this.#header,
      file: (this.#header.file ?? []).map((file) => ({ ...file, creationDate })),
    });
    this.startUs = this.#summarisedUs = startUs;
    this.annotate([...this.#earlyRecords.values()]);
    this.#earlyRecords.clear();
    if (this.#earlyDigitsUs !== undefined) this.markDigits(this.#earlyDigitsUs);
    return startUs;
  }

  #arrivalOffsetUs(arrivalUs: number): number {
    return clamp(arrivalUs - (this.startUs ?? 0) - this.#declare.sendTimeMs * 1000, -(2 ** 31), 2 ** 31 - 1);
  }

  #writeRtp(stream: DeclaredStream, { rtp, arrivalUs, origin }: ArrivedRtp, packetFlags: number): void {
    if (stream.lastOrigin !== origin) {
      stream.lastOrigin = origin;
      stream.lastOriginNumber = this.#declare.origin(origin);
    }
    const fields = {
      stream: stream.number,
      sendTimeMs: this.#declare.sendTimeMs,
      flags: stream.unitFlags,
      objectNumber: (rtp.sequence - stream.firstSequence) & 0xff,
      presentationTime: (rtp.timestamp + stream.presentationOffset) | 0,
      packetFlags,
      arrivalOffsetUs: this.#arrivalOffsetUs(arrivalUs) | 0,
      origin: stream.lastOriginNumber,
    };
    writeRtp(this.#output.data, stream.layout, fields, rtp);
  }

  #writeCopies(packet: ArrivedRtp): void {
    const { rtp, stream, packetFlags } = packet;
    const csrcs = csrcsOf(rtp);
    for (let i = 0; i < csrcs.length; i++) {
      const csrc = csrcs[i] as number;
      const contributor =
        csrc !== rtp.ssrc && csrcs.indexOf(csrc) === i && this.#declare.contributor(stream, csrc, rtp);
      if (contributor) this.#writeRtp(contributor, packet, packetFlags | PACKET_FLAG.copy);
    }
  }

  #summarise(): void {
    if (this.startUs === undefined) return;
    const changed = Object.entries(this.counts).filter(
      ([name, count]) => this.#output.metadata.own(`count/${name}`) !== `${count}`,
    );
    this.#declare.records(changed.map(([name, count]) => ownRecord(`count/${name}`, count)));
    if (this.#options.mode === 'structure') this.#declare.arrivals();
  }
}

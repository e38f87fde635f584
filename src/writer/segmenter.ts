import { randomUUID } from 'node:crypto';
import type { DescriptionRecord } from '../asf/draft/header.js';
import type { Counter, Counts } from '../asf-mapping/format.js';
import { ownRecord } from '../asf-mapping/records.js';
import { Queue } from '../collections.js';
import type { ArrivedRtcp, ArrivedRtp, LiveStream, PacketStore } from '../ingest/live.js';
import type { SessionDescription } from '../sdp/description.js';
import { KeyframeWatch } from './keyframe-watch.js';
import type { PartSink } from './part-output.js';
import { type PartOptions, PartWriter } from './part-writer.js';

export interface SegmentOptions<Sink extends PartSink> extends PartOptions {
  segmentMs: number;
  segmentBytes: number | undefined;
  /** A file ends when no RTP has come for this long. */
  idleMs: number | undefined;
  /** `startUs` is the time of its first packet. */
  open(startUs: number): Sink;
  /** All of the file has been handed to the sink. */
  closed(sink: Sink): void;
}

/** How long a cut waits for a keyframe, and by what fraction the file may exceed its size limit meanwhile. */
const KEYFRAME_WAIT_US = 30e6;
const KEYFRAME_WAIT_SHARE = 0.5;
/**
 * After a pause this long, a cut no longer waits for a video keyframe, and a file that is due is closed without waiting
 * for another packet.
 */
const PAUSE_US = 2e6;
/** RTCP alone does not start a file. At most this much of it is kept for the next file. */
const WAITING_RTCP = { packets: 64, us: 10e6 } as const;

interface Segment<Sink> {
  sink: Sink;
  writer: PartWriter;
  startUs: number;
  /** When it became due, by the time of its packets. */
  dueUs: number | undefined;
}

/** Spreads a Recorder's packets over a series of files. Each packet goes into exactly one. */
export class Segmenter<Sink extends PartSink> implements PacketStore {
  readonly #description: SessionDescription;
  #options: SegmentOptions<Sink>;
  /** Files of one run share a clock that does not step, which their wall clock times may. */
  readonly #run = randomUUID();
  #keyframes: KeyframeWatch | undefined;
  readonly #waitingRtcp = new Queue<{ packet: ArrivedRtcp; sendUs: number }>();
  #annotations: Map<string, DescriptionRecord> | undefined;
  #waitingCounts: Counts = {};
  #waitingDigitsUs: number | undefined;
  #segment: Segment<Sink> | undefined;
  /** The video stream at whose keyframes files are cut. */
  #lead: { stream: LiveStream; lastUs: number } | undefined;
  #nowUs = 0;
  /** `#nowUs` when the last RTP was stored. */
  #heardUs = 0;

  constructor(description: SessionDescription, options: SegmentOptions<Sink>) {
    this.#description = description;
    this.#options = options;
  }

  /** Of the file that is being written. */
  get sink(): Sink | undefined {
    return this.#segment?.sink;
  }

  /** Set while a cut waits for a keyframe. */
  get cutDueUs(): number | undefined {
    const dueUs = this.#segment?.dueUs;
    return dueUs !== undefined && this.#hasVideo(dueUs) ? dueUs : undefined;
  }

  /** The limits on length, size and silence apply at once, and the other options from the next file. */
  configure(options: SegmentOptions<Sink>): void {
    this.#options = options;
  }

  rtp(packet: ArrivedRtp, sendUs: number): void {
    const { media, encoding } = packet.stream.format;
    const isEntry = (media === 'video' || !encoding) && this.#watch(packet, sendUs);
    if (this.#segment && this.#shouldCut(this.#segment, isEntry, sendUs)) this.cut();
    this.#heardUs = this.#nowUs;
    (this.#segment ?? this.#open(sendUs)).writer.rtp(packet, sendUs);
  }

  rtcp(packet: ArrivedRtcp, sendUs: number): void {
    if (this.#segment) {
      this.#segment.writer.rtcp(packet, sendUs);
      return;
    }
    this.#waitingRtcp.push({ packet, sendUs });
    if (this.#waitingRtcp.length > WAITING_RTCP.packets) this.#dropRtcp();
  }

  /** Adds to the header of the open file and of every later one. A record replaces the one with its name. */
  annotate(records: readonly DescriptionRecord[]): void {
    this.#annotations ??= new Map();
    for (const record of records) this.#annotations.set(record.name, record);
    this.#segment?.writer.annotate(records);
  }

  retime(stream: LiveStream): void {
    this.#segment?.writer.retime(stream);
  }

  mark(text: string, timeUs: number): void {
    this.#segment?.writer.mark(text, timeUs);
  }

  markDigits(timeUs: number): void {
    if (this.#segment) this.#segment.writer.markDigits(timeUs);
    else this.#waitingDigitsUs ??= timeUs;
  }

  count(counter: Counter, packets: number): void {
    if (this.#segment) this.#segment.writer.count(counter, packets);
    else this.#waitingCounts[counter] = (this.#waitingCounts[counter] ?? 0) + packets;
  }

  advance(nowUs: number): void {
    this.#nowUs = nowUs;
    const segment = this.#segment;
    if (!segment) return;
    const { segmentMs, idleMs = Infinity } = this.#options;
    const isOver = segment.dueUs !== undefined || nowUs - segment.startUs >= segmentMs * 1000;
    if (nowUs - this.#heardUs >= Math.min(idleMs * 1000, isOver ? PAUSE_US : Infinity)) this.cut();
    else segment.writer.advance(nowUs);
  }

  close(): void {
    this.cut();
  }

  /** Ends the file as if its time were up: with video, at the next keyframe. */
  cutSoon(): void {
    if (this.#segment) this.#segment.dueUs ??= this.#nowUs;
  }

  /** Ends the file now. The next packet opens another. */
  cut(): void {
    const segment = this.#segment;
    if (!segment) return;
    this.#segment = undefined;
    this.#keyframes?.handOn();
    segment.writer.close();
    this.#options.closed(segment.sink);
  }

  /** Whether the packet begins a keyframe of the lead stream. */
  #watch(packet: ArrivedRtp, sendUs: number): boolean {
    const { stream } = packet;
    this.#keyframes ??= new KeyframeWatch();
    const begins = this.#keyframes.push(packet);
    if (begins === undefined) return false;
    if (!this.#lead || sendUs - this.#lead.lastUs > PAUSE_US) this.#lead = { stream, lastUs: sendUs };
    if (this.#lead.stream === stream) this.#lead.lastUs = sendUs;
    return begins && this.#lead.stream === stream;
  }

  #shouldCut(segment: Segment<Sink>, isEntry: boolean, sendUs: number): boolean {
    const { segmentMs, segmentBytes = Infinity } = this.#options;
    const { size } = segment.writer;
    if (sendUs - segment.startUs >= segmentMs * 1000 || size >= segmentBytes) segment.dueUs ??= sendUs;
    if (segment.dueUs === undefined) return false;
    return (
      isEntry ||
      !this.#hasVideo(sendUs) ||
      sendUs - segment.dueUs >= KEYFRAME_WAIT_US ||
      size >= segmentBytes * (1 + KEYFRAME_WAIT_SHARE)
    );
  }

  #hasVideo(sendUs: number): boolean {
    return this.#lead !== undefined && sendUs - this.#lead.lastUs <= PAUSE_US;
  }

  #open(sendUs: number): Segment<Sink> {
    const options = this.#options;
    while (sendUs - (this.#waitingRtcp.first?.sendUs ?? sendUs) > WAITING_RTCP.us) this.#dropRtcp();
    const startUs = Math.floor(Math.min(sendUs, this.#waitingRtcp.first?.sendUs ?? sendUs));
    const sink = options.open(startUs);
    const records = [
      ...(options.records ?? []),
      ownRecord('run', `${this.#run} ${startUs}`),
      ...(this.#annotations?.values() ?? []),
    ];
    // A spread would give each file's options a hidden class of their own, which slows every packet of every file.
    const { mode, rtcp, clock, mix, mixerCopies, onDropped, flushes, wallClockAt } = options;
    const own = { mode, rtcp, clock, mix, mixerCopies, onDropped, flushes, wallClockAt, records };
    const writer = new PartWriter(sink, this.#description, own);
    for (let early = this.#waitingRtcp.shift(); early; early = this.#waitingRtcp.shift())
      writer.rtcp(early.packet, early.sendUs);
    Object.assign(writer.counts, this.#waitingCounts);
    this.#waitingCounts = {};
    if (this.#waitingDigitsUs !== undefined) writer.markDigits(this.#waitingDigitsUs);
    this.#waitingDigitsUs = undefined;
    this.#segment = { sink, writer, startUs, dueUs: undefined };
    return this.#segment;
  }

  /** Drops the oldest waiting RTCP packet, but keeps its SDES items for the next file's header. */
  #dropRtcp(): void {
    const { items, session } = (this.#waitingRtcp.shift() as { packet: ArrivedRtcp }).packet;
    for (const item of items) if (item.kind === 'sdes') session.sources.get(item.ssrc)?.sdes.set(item.name, item.value);
  }
}

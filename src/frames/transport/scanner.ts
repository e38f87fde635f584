/** The first pass over a transport stream. It finds the elementary streams, and shows their stamps to their clocks. */
import { isElementaryVideo } from '../../codecs/elementary/video.js';
import { entry, firstIndex, Queue } from '../../collections.js';
import { PACKET_BYTES, PacketCursor, positionOf } from '../../mpeg-ts/packet.js';
import { readPesHeader } from '../../mpeg-ts/pes.js';
import type { ElementaryStream } from '../../mpeg-ts/program-map.js';
import { ProgramTables } from '../../mpeg-ts/tables.js';
import type { ClockChoice } from '../../timing/fit.js';
import { ProgramClock } from '../../timing/transport/program-clock.js';
import type { Stamp, StampClock } from '../../timing/transport/stamp-clock.js';
import type { MediaPacket } from '../packet.js';
import { MediaStream, type ProgramPlace } from '../source.js';
import { DelayFloor } from './delay-floor.js';

/** Of one transport stream, over all versions of its tables. */
const MAX_ELEMENTARY_STREAMS = 256;
/** How often one PID may be given to another stream. */
const MAX_PID_CHANGES = 1000;
/** PES packets that wait for the table that says what they are. */
const MAX_EARLY_STAMPS = 1024;

/** An elementary stream that we translate. */
export interface Elementary {
  stream: MediaStream;
  place: ProgramPlace;
  clock: StampClock;
  observe(stamp: Stamp): void;
  floor: DelayFloor;
}

interface Program {
  clock: ProgramClock;
  observePcr(stamp: Stamp): void;
  pcrFloor: DelayFloor;
}

/** What a PID carries from a position on. */
interface PidUse {
  position: number;
  elementary: Elementary | undefined;
}

export class TransportScanner {
  /** By programme, PID and encoding. */
  readonly elementary = new Map<string, Elementary>();
  readonly #carrier: MediaStream;
  readonly #choice: ClockChoice;
  readonly #cursor = new PacketCursor();
  readonly #tables: ProgramTables;
  readonly #programs = new Map<number, Program>();
  /** By the PID of their PCR. */
  #pcrUsers = new Map<number, Set<number>>();
  readonly #uses = new Map<number, PidUse[]>();
  #early = new Queue<{ pid: number; stamp: Stamp }>();
  #hasPackets = false;
  #isScrambled = false;

  constructor(carrier: MediaStream, choice: ClockChoice) {
    this.#carrier = carrier;
    this.#choice = choice;
    this.#tables = new ProgramTables(carrier.format);
    this.#useTables();
  }

  get clocks(): ProgramClock[] {
    return [...this.#programs.values()].map(({ clock }) => clock);
  }

  /**
   * How long after its times a programme arrives, at the least. A multiplexer sends each stream ahead by an amount that
   * varies, and only the PCR on time, so the streams count only where there is no PCR. The scanner has ended.
   */
  delayUsOf(program: number): number {
    const own = [...this.elementary.values()].filter(({ place }) => place.program === program);
    return (
      this.#programs.get(program)?.pcrFloor.delayUs ?? Math.min(...own.flatMap(({ floor }) => floor.delayUs ?? []))
    );
  }

  /** What the PES packet at a position belongs to. */
  elementaryAt(pid: number, position: number): Elementary | undefined {
    const uses = this.#uses.get(pid) ?? [];
    const { elementary } = uses[Math.max(0, firstIndex(uses, (use) => use.position > position) - 1)] ?? {};
    return elementary && position >= elementary.place.firstPosition ? elementary : undefined;
  }

  /** Takes packets in any order, and keeps nothing of their bytes. */
  push({ payload, extendedSeq, arrivalUs }: MediaPacket): void {
    for (const packet = this.#cursor.open(payload); packet.next(); ) {
      this.#hasPackets = true;
      const { streams } = this.#tables;
      const position = positionOf(extendedSeq, packet);
      if (packet.pcr !== undefined) this.#addPcr(packet, position, arrivalUs);
      if (!this.#tables.push(packet)) this.#addData(packet, position, arrivalUs);
      else if (this.#tables.streams !== streams) this.#useTables();
    }
  }

  /** Decides the times, or why there is nothing to play. */
  end(): void {
    for (const clock of this.clocks) clock.close();
    if (this.elementary.size === 0) this.#carrier.refusal = this.#whyEmpty();
  }

  #whyEmpty(): string {
    const streams = [...this.#tables.streams.values()];
    if (!this.#hasPackets) return 'its payloads are not MPEG-TS packets';
    if (this.#isScrambled) return 'its programmes are scrambled';
    if (streams.length === 0) return 'it has no programme tables (PAT and PMT)';
    if (streams.some(({ encoding }) => encoding)) return 'its programmes have no data with timestamps';
    const types = new Set(streams.map(({ streamType }) => `0x${streamType.toString(16).padStart(2, '0')}`));
    return `its MPEG-TS stream types are not translated (${[...types].slice(0, 8).join(', ')})`;
  }

  #useTables(): void {
    this.#pcrUsers = new Map();
    for (const { pcrPid, program } of this.#tables.streams.values())
      entry(this.#pcrUsers, pcrPid, () => new Set()).add(program);
    const early = this.#early;
    this.#early = new Queue();
    for (const { pid, stamp } of early) this.#addStamp(pid, stamp);
  }

  #addPcr({ pid, pcr = 0, isDiscontinuity }: PacketCursor, position: number, arrivalUs: number): void {
    const stamp = { position, pts: pcr, dts: pcr, arrivalUs, bytes: undefined, isFlagged: isDiscontinuity };
    for (const number of this.#pcrUsers.get(pid) ?? []) {
      const program = this.#programs.get(number);
      program?.observePcr(stamp);
      program?.pcrFloor.add(stamp);
    }
  }

  #addData(packet: PacketCursor, position: number, arrivalUs: number): void {
    if (!packet.hasPayload) return;
    const { pid } = packet;
    const header = packet.isUnitStart && !packet.isScrambled ? readPesHeader(packet.payload) : undefined;
    if (packet.isScrambled || header?.isScrambled) {
      this.#isScrambled = true;
      return;
    }
    if (header?.stamps) {
      const { pts, dts } = header.stamps;
      this.#addStamp(pid, {
        position,
        pts,
        dts,
        arrivalUs,
        bytes: header.dataBytes,
        isFlagged: packet.isDiscontinuity,
      });
    }
    const elementary = this.#uses.get(pid)?.at(-1)?.elementary;
    if (!elementary) return;
    elementary.stream.payloadBytes += PACKET_BYTES;
    extend(elementary, position, arrivalUs);
  }

  #addStamp(pid: number, stamp: Stamp): void {
    const declared = this.#tables.streams.get(pid);
    if (!declared) {
      this.#early.push({ pid, stamp });
      if (this.#early.length > MAX_EARLY_STAMPS) this.#early.shift();
      return;
    }
    const { position, arrivalUs } = stamp;
    const uses = entry(this.#uses, pid, () => []);
    if (position > (uses.at(-1)?.position ?? -Infinity) && uses.length < MAX_PID_CHANGES) {
      const elementary = this.#elementaryOf(declared);
      if (uses.length === 0 || elementary !== uses.at(-1)?.elementary) uses.push({ position, elementary });
    }
    const { elementary } = uses.findLast((use) => use.position <= position) ?? (uses[0] as PidUse);
    if (!elementary) return;
    const { stream, place } = elementary;
    if (stream.format.media === 'video') stamp.bytes = undefined;
    elementary.observe(stamp);
    elementary.floor.add(stamp);
    stream.frames++;
    stream.firstUs = Math.min(stream.firstUs, arrivalUs);
    place.firstPosition = Math.min(place.firstPosition, position);
    extend(elementary, position, arrivalUs);
  }

  #elementaryOf({ program, pid, encoding, language }: ElementaryStream): Elementary | undefined {
    const key = `${program} ${pid} ${encoding}`;
    const known = this.elementary.get(key);
    if (known || !encoding || this.elementary.size >= MAX_ELEMENTARY_STREAMS) return known;
    const { source, format, stored, carriers } = this.#carrier;
    const media = isElementaryVideo(encoding) ? 'video' : 'audio';
    const stream = new MediaStream(source, { ...format, media, encoding, parameters: '' }, stored, carriers);
    const own = entry(this.#programs, program, (): Program => {
      const programClock = new ProgramClock(this.#choice);
      const pcr = programClock.open('pcr');
      return { clock: programClock, observePcr: pcr.observe, pcrFloor: new DelayFloor(pcr.clock) };
    });
    const { clock, observe } = own.clock.open(media);
    const floor = new DelayFloor(clock);
    const place = { program, pid, language, firstPosition: Infinity, lastPosition: -Infinity };
    stream.clock = clock;
    stream.place = place;
    source.streams.set(`${stored.number} ${format.payloadType} ${key}`, stream);
    return entry(this.elementary, key, () => ({ stream, place, clock, observe, floor }));
  }
}

function extend({ stream, place }: Elementary, position: number, arrivalUs: number): void {
  if (position <= place.lastPosition) return;
  place.lastPosition = position;
  stream.lastSeq = Math.floor(position);
  stream.lastUs = Math.max(stream.lastUs, arrivalUs);
}

/** What each PID of a transport stream carries, by its Program Association and Program Map Tables. */
import { entry } from '../collections.js';
import { Span, unlessMalformed } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { PacketCursor, packetBytesOf } from './packet.js';
import { type ElementaryStream, readProgramMap } from './program-map.js';
import { hasValidCrc, packetsOfSection, SectionAssembler } from './sections.js';

const PAT_PID = 0;
const TABLE_ID = { pat: 0, pmt: 2 } as const;
const SECTION = { headerBytes: 8, crcBytes: 4 } as const;

const MAX_PROGRAMS = 64;
const MAX_PAT_SECTIONS = 4;

/**
 * An `a=fmtp` parameter of our own, which carries the tables from one of our files to the next and to a seek. Each item
 * of its list is a PID in two bytes and a section.
 */
const PARAMETER = 'ts-tables';
const MAX_PARAMETER_CHARACTERS = 4000;

interface Program {
  pmtPid: number;
  section?: Buffer;
  streams: ElementaryStream[];
}

export class ProgramTables {
  /** By PID. The map is replaced when a table changes. A PID that programmes share belongs to the first. */
  streams: ReadonlyMap<number, ElementaryStream> = new Map();
  /** By section number. */
  readonly #pat = new Map<number, Buffer>();
  #programs = new Map<number, Program>();
  /** By the PIDs that carry tables. */
  readonly #assemblers = new Map([[PAT_PID, new SectionAssembler()]]);

  /** It starts with the tables in the format's parameters. */
  constructor(format?: PayloadFormat) {
    for (const item of ((format && formatParameter(format, PARAMETER)) ?? '').split(',')) {
      const bytes = Buffer.from(item, 'base64url');
      if (bytes.length > 2) this.#addSection(bytes.readUInt16BE(0), bytes.subarray(2));
    }
  }

  /** As `a=fmtp` would give them. Programmes that do not fit are left out. */
  get parameters(): Record<string, string> {
    let value = '';
    for (const { pid, section } of this.#sections) {
      const item = Buffer.concat([Buffer.of(pid >> 8, pid), section]).toString('base64url');
      if (value.length + item.length < MAX_PARAMETER_CHARACTERS) value += value ? `,${item}` : item;
    }
    return this.streams.size > 0 ? { [PARAMETER]: value } : {};
  }

  /** False if the packet is not one of a table. */
  push(packet: PacketCursor): boolean {
    const assembler = this.#assemblers.get(packet.pid);
    if (!assembler) return false;
    if (packet.hasPayload) for (const section of assembler.push(packet)) this.#addSection(packet.pid, section);
    return true;
  }

  /** The packets that a player needs before it can start at this payload. None if the payload has the tables itself. */
  packetsBefore(payload: Span): Buffer[] {
    const own = new ProgramTables();
    for (const packet = new PacketCursor().open(payload); packet.next(); ) own.push(packet);
    if (own.streams.size >= this.streams.size) return [];
    return this.#sections.flatMap(({ pid, section }) => packetsOfSection(pid, section, packetBytesOf(payload.length)));
  }

  get #sections(): { pid: number; section: Buffer }[] {
    return [
      ...[...this.#pat.values()].map((section) => ({ pid: PAT_PID, section })),
      ...[...this.#programs.values()].flatMap(({ pmtPid, section }) => (section ? { pid: pmtPid, section } : [])),
    ];
  }

  /** Tables are compared by their bytes, since a sender that restarts changes them under the same version number. */
  #addSection(pid: number, section: Buffer): void {
    if (section.length < SECTION.headerBytes + SECTION.crcBytes) return;
    const isCurrent = section.readUInt8(5) & 1;
    if (!isCurrent) return;
    if (pid === PAT_PID && section[0] === TABLE_ID.pat) this.#addAssociation(section);
    else if (section[0] === TABLE_ID.pmt) this.#addMap(pid, section);
  }

  #addAssociation(section: Buffer): void {
    const [number, lastNumber] = [section.readUInt8(6), section.readUInt8(7)];
    if (number >= MAX_PAT_SECTIONS || this.#pat.get(number)?.equals(section) || !hasValidCrc(section)) return;
    this.#pat.set(number, section);
    for (const other of this.#pat.keys()) if (other > lastNumber) this.#pat.delete(other);
    const programs = new Map<number, Program>();
    for (const body of [...this.#pat.values()].map(bodyOf)) {
      for (let at = 0; at + 4 <= body.length && programs.size < MAX_PROGRAMS; at += 4) {
        const [program, pmtPid] = [body.u16(at), body.u16(at + 2) & 0x1fff];
        // Programme 0 stands for the network's own table.
        if (program !== 0) programs.set(program, { streams: [], ...this.#programs.get(program), pmtPid });
      }
    }
    this.#programs = programs;
    const pids = new Set([PAT_PID, ...[...programs.values()].map(({ pmtPid }) => pmtPid)]);
    for (const pid of this.#assemblers.keys()) if (!pids.has(pid)) this.#assemblers.delete(pid);
    for (const pid of pids) entry(this.#assemblers, pid, () => new SectionAssembler());
    this.#listStreams();
  }

  #addMap(pid: number, section: Buffer): void {
    const number = section.readUInt16BE(3);
    const program = this.#programs.get(number);
    if (program?.pmtPid !== pid || program.section?.equals(section) || !hasValidCrc(section)) return;
    const streams = unlessMalformed(() => readProgramMap(number, bodyOf(section)));
    if (!streams) return;
    this.#programs.set(number, { pmtPid: pid, section, streams });
    this.#listStreams();
  }

  #listStreams(): void {
    const byPid = new Map<number, ElementaryStream>();
    for (const { streams } of this.#programs.values())
      for (const stream of streams) entry(byPid, stream.pid, () => stream);
    this.streams = byPid;
  }
}

function bodyOf(section: Buffer): Span {
  return new Span(section, SECTION.headerBytes, section.length - SECTION.crcBytes);
}

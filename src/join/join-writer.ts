import { layoutOf, UNIT_FLAG, type UnitLayout } from '../asf/draft/data-unit.js';
import { GAP_COMMAND_TYPE, OWN_STREAM, PACKET_FLAG, RECORD } from '../asf-mapping/format.js';
import { dataOf, rebuildRtp, type StoredRtcp, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { overflows, type PacketFields, writeRtcp, writeRtp } from '../asf-mapping/packet-writer.js';
import { ownRecord, record } from '../asf-mapping/records.js';
import { type RtpStream, rtpStream } from '../asf-mapping/streams.js';
import { clamp, entry } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { DAMAGE_GAP, describeGap } from '../reader/gaps.js';
import type { PlacedPacket, SourceFile } from '../replay/merge/stored-packets.js';
import { playlistUs } from '../replay/placement.js';
import type { Playlist } from '../replay/playlist.js';
import { parseRtp, type Rtp } from '../rtp/packet.js';
import { firstPresentationTime, MetadataWriter } from '../writer/metadata-writer.js';
import { PartOutput, type PartSink } from '../writer/part-output.js';
import { Commands } from './commands.js';
import { Facts, joinedHeader, streamRecords } from './facts.js';
import { SdesChanges } from './sdes-changes.js';

export interface Cut {
  startMs: number;
  endMs: number;
  /** Undefined if all streams are kept. */
  sessions: ReadonlySet<number> | undefined;
}

interface Declared {
  layout: UnitLayout;
  firstSequence: number;
  presentationOffset: number;
}

/** What exists once the first packet has fixed time zero. */
interface Opened {
  output: PartOutput;
  declare: MetadataWriter;
}

/** Writes the packets of a playlist to one live draft file, with the playlist's numbers for sessions and streams. */
export class JoinWriter {
  packets = 0;
  /** Time zero, in the playlist. */
  zeroUs = 0;
  readonly warnings = new Set<string>();
  readonly #sink: PartSink;
  readonly #playlist: Playlist;
  readonly #cut: Cut;
  readonly #facts: Facts;
  readonly #commands: Commands;
  readonly #sdes: SdesChanges;
  readonly #newFiles: SourceFile[] = [];
  readonly #gaps: [SourceFile['item'], SourceFile['gaps']][] = [];
  readonly #streams = new Map<number, Declared>();
  /** For each file, the output's origin numbers by its own. */
  readonly #origins = new WeakMap<SourceFile, number[]>();
  #opened: Opened | undefined;
  #rtcpObjects = 0;
  /** The latest file was itself cut short. */
  #endsWithCut = false;

  constructor(sink: PartSink, playlist: Playlist, cut: Cut) {
    const warn = (text: string): void => void this.warnings.add(text);
    const isWhole = cut.startMs === 0 && cut.endMs >= playlist.durationMs && !cut.sessions;
    this.#sink = sink;
    this.#playlist = playlist;
    this.#cut = cut;
    this.#facts = new Facts(playlist, isWhole && playlist.copies === 1, warn);
    this.#commands = new Commands(cut, warn);
    this.#sdes = new SdesChanges(playlist);
  }

  get hasMedia(): boolean {
    return this.#streams.size > 0;
  }

  get durationMs(): number {
    return this.#opened?.declare.sendTimeMs ?? 0;
  }

  addFile(file: SourceFile): void {
    this.#newFiles.push(file);
    this.#gaps.push([file.item, file.gaps]);
  }

  addPacket(packet: PlacedPacket): void {
    const { stored, file, timeUs } = packet;
    if (stored.kind === 'sdes') {
      this.#sdes.change(file, stored);
      // In a merge, a change is not in order with the packets.
      if (this.#opened && this.#playlist.copies === 1) this.#advance(this.#opened, timeUs);
    } else {
      this.#opened ??= this.#open(packet);
      this.#advance(this.#opened, timeUs);
      this.#adoptFiles(this.#opened);
      if (stored.kind === 'rtp') this.#writeRtp(this.#opened, packet, stored);
      else this.#writeRtcp(this.#opened, packet, stored);
      this.#opened.output.packetAdded();
    }
    if (this.#opened) this.#sdes.write(this.#opened.output, this.#opened.declare);
  }

  close(): void {
    if (!this.#opened) return;
    const { output, declare } = this.#opened;
    this.#adoptFiles(this.#opened);
    this.#commands.write(declare, this.zeroUs);
    declare.records(this.#facts.totals());
    this.#noteDamage(this.#opened);
    // A call's later events stay among its facts, but get no markers.
    if (this.#endsWithCut || this.#cut.endMs < this.#playlist.durationMs) declare.records([ownRecord('cut', 1)]);
    output.close();
  }

  #open({ file, timeUs }: PlacedPacket): Opened {
    if (this.#playlist.sessions.length > LIMITS.sessions) throw tooMuch(`${LIMITS.sessions} sessions`);
    this.zeroUs = this.#cut.startMs > 0 || this.#cut.sessions ? timeUs : 0;
    const header = joinedHeader(this.#playlist, file.metadata, this.#playlist.startUs + this.zeroUs);
    const output = new PartOutput(this.#sink, header);
    const declare = new MetadataWriter(output, this.#playlist.mode);
    declare.change(header);
    return { output, declare };
  }

  #advance({ declare }: Opened, timeUs: number): void {
    const sendTimeMs = Math.floor((timeUs - this.zeroUs) / 1000);
    if (sendTimeMs > LIMITS.recordingMs) throw tooMuch(`${LIMITS.recordingMs / 86_400_000} days`);
    declare.sendTimeMs = Math.max(declare.sendTimeMs, sendTimeMs);
  }

  /** The new file's checksums must not hide that packets were lost to damage, unless another copy may have had them. */
  #noteDamage({ output, declare }: Opened): void {
    for (const [item, gaps] of this.#playlist.copies === 1 ? this.#gaps : []) {
      if (!gaps[0]) continue;
      declare.records([ownRecord(`damage/${output.metadata.ownList('damage').length}`, describeGap(gaps[0]))]);
      const commands = gaps.map(({ startMs = 0 }) => {
        const timeMs = Math.floor((playlistUs(item, 1000 * startMs) - this.zeroUs) / 1000);
        return { timeMs: clamp(timeMs, 0, declare.sendTimeMs), type: 0, command: DAMAGE_GAP };
      });
      declare.change({ scriptCommands: [{ types: [GAP_COMMAND_TYPE], commands }] });
    }
  }

  #adoptFiles({ output, declare }: Opened): void {
    for (let file = this.#newFiles.shift(); file; file = this.#newFiles.shift()) {
      declare.records(this.#facts.recordsOf(file, output.metadata));
      this.#commands.add(file);
      this.#endsWithCut = file.metadata.own('cut') !== undefined;
    }
  }

  #writeRtp(opened: Opened, packet: PlacedPacket, stored: StoredRtp): void {
    const bytes = rebuildRtp(stored);
    // Another writer's file may have a P bit and no padding.
    const rtp = parseRtp(bytes, stored.stream.encrypted) ?? parseRtp(bytes, true);
    if (!rtp) {
      this.warnings.add(`${packet.file.item.info.path}: packets whose RTP header is damaged are left out`);
      return;
    }
    const stream = packet.file.item.streams.get(stored.stream.number) as RtpStream;
    const declared = this.#streams.get(stream.number) ?? this.#declare(opened, packet, stream, rtp);
    this.#sdes.meet(packet.file, stored.stream.number);
    if (overflows(rtp)) opened.declare.ownStream('overflow');
    const fields = this.#fieldsOf(opened, packet, stored, stream.number);
    fields.flags = stream.format.media === 'audio' ? UNIT_FLAG.cleanPoint : 0;
    fields.objectNumber = (rtp.sequence - declared.firstSequence) & 0xff;
    fields.presentationTime = (rtp.timestamp + declared.presentationOffset) | 0;
    writeRtp(opened.output.data, declared.layout, fields, rtp);
    if (!stream.contributor) this.packets++;
  }

  #writeRtcp(opened: Opened, packet: PlacedPacket, stored: StoredRtcp): void {
    opened.declare.ownStream('rtcp');
    const fields = this.#fieldsOf(opened, packet, stored, OWN_STREAM.rtcp);
    fields.objectNumber = this.#rtcpObjects++ & 0xff;
    writeRtcp(opened.output.data, fields, packet.file.item.sessions[stored.session] as number, dataOf(stored.object));
  }

  #fieldsOf(
    { declare }: Opened,
    { file, arrivalUs }: PlacedPacket,
    { origin, packetFlags }: StoredRtp | StoredRtcp,
    stream: number,
  ): PacketFields {
    const origins = this.#origins.get(file) ?? [];
    if (origins[origin] === undefined) {
      const endpoint = file.metadata.origin(origin);
      origins[origin] = endpoint ? declare.origin({ ...endpoint, session: 0, channel: 'rtp' }) : 0;
      this.#origins.set(file, origins);
    }
    const { sendTimeMs } = declare;
    return {
      stream,
      sendTimeMs,
      flags: 0,
      objectNumber: 0,
      presentationTime: 0,
      packetFlags: packetFlags & ~(PACKET_FLAG.padded | PACKET_FLAG.overflow),
      arrivalOffsetUs: clamp(arrivalUs - this.zeroUs - sendTimeMs * 1000, -(2 ** 31), 2 ** 31 - 1),
      origin: origins[origin],
    };
  }

  #declare(
    { output, declare }: Opened,
    { file, stored, timeUs }: PlacedPacket,
    stream: RtpStream,
    first: Rtp,
  ): Declared {
    const { number } = stream;
    if (this.#streams.size >= LIMITS.streams + LIMITS.derivedStreams || !this.#sdes.leavesFree(number))
      throw tooMuch(`${LIMITS.streams} streams`);
    const own = stored.object.stream;
    const { names = [], language = 0 } = file.metadata.streams.get(own)?.properties ?? {};
    // The parameter sets may have come in band before the cut. A segment's offset may have been rounded down.
    const format = this.#cut.startMs > 0 ? this.#playlist.formatAt(stream, timeUs / 1000 + 1) : stream.format;
    const properties = {
      ...rtpStream({ ...stream, format }, this.#playlist.mode),
      names,
      language: Math.max(0, output.metadata.languages.indexOf(file.metadata.languages[language] ?? '')),
    };
    const turned = this.#playlist.rotationAt(stream, timeUs / 1000);
    const records = [
      ...(turned ? [ownRecord('turned', turned, number)] : []),
      record(RECORD.ssrc, number, stream.ssrc),
      record(RECORD.firstTimestamp, number, first.timestamp),
      record(RECORD.firstSequence, number, first.sequence),
      ...streamRecords(file.metadata, own, stream),
    ];
    declare.change({ streams: [properties], descriptions: [records] });
    this.#sdes.addStream(stream);
    const firstTicks = firstPresentationTime(declare.sendTimeMs, stream.rate?.actualHz ?? 1000);
    return entry(this.#streams, number, () => ({
      layout: layoutOf(properties),
      firstSequence: first.sequence,
      presentationOffset: (firstTicks - first.timestamp) | 0,
    }));
  }
}

function tooMuch(limit: string): AsfrecError {
  return new AsfrecError('LIMIT', `one recording holds at most ${limit}; choose fewer files or a shorter range`);
}

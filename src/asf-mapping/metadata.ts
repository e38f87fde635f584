import { type Endpoint, parseEndpoint } from '../address.js';
import type { DescriptionRecord, DraftHeader, FileProperties } from '../asf/draft/header.js';
import { fromFileTime } from '../asf/fields.js';
import { groupBy } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { type Rotation, rotationOf } from '../rtp/orientation.js';
import { sourceKey } from '../rtp/packet.js';
import { SDES_NAMES, type SdesName } from '../rtp/rtcp.js';
import { formatSsrc } from '../text.js';
import type { ClockChoice } from '../timing/fit.js';
import {
  COUNTERS,
  type Counter,
  type Counts,
  FORMAT_VERSION,
  type MixChoice,
  type Mode,
  RECORD,
  STREAM_TYPE,
} from './format.js';
import { NOWHERE, OWN_PREFIX, readSession, type StoredSession, sdesRecordType, toCount } from './records.js';
import { ownStream, type RtpStream, readStream, type Stream } from './streams.js';

export interface ScriptCommand {
  timeMs: number;
  type: string;
  command: string;
}

/**
 * A draft header as the sum of its changes. The recorder applies each change as it learns of it and also appends
 * it to the journal stream, so a reader that applies the journal arrives at the same header.
 */
export class RecordingMetadata {
  file: FileProperties | undefined;
  readonly streams = new Map<number, Stream>();
  readonly commands: ScriptCommand[] = [];
  readonly #records = new Map<string, DescriptionRecord>();
  readonly #foreignSessions: StoredSession[] = [];
  #others: DraftHeader = {};

  constructor(header: DraftHeader = { streams: [ownStream('journal')] }) {
    this.apply(header);
  }

  /** A change that has File Properties is a whole header, and replaces all before it. */
  apply({ file, streams = [], descriptions = [], scriptCommands = [], placeholders: _, ...others }: DraftHeader): void {
    if (file) {
      this.file = file[0];
      this.streams.clear();
      this.#records.clear();
      this.commands.length = this.#foreignSessions.length = 0;
      this.#others = {};
    }
    Object.assign(this.#others, others);
    for (const record of descriptions.flat()) {
      const key = recordKey(record.type, record.stream, record.name);
      // A bibliographic field may be repeated. A record that the recorder writes is replaced by a later value.
      const isRepeat = this.#records.has(key) && (record.type <= RECORD.sdes || record.language !== 0);
      this.#records.set(isRepeat ? `${key} ${this.#records.size}` : key, record);
    }
    if (this.version > FORMAT_VERSION) {
      throw new AsfrecError('UNSUPPORTED', `it has format version ${this.version}, which needs a newer asfrec`);
    }
    for (const properties of streams) {
      const stream = readStream(properties, (type, name) => this.value(type, properties.number, name));
      if (stream.rtp?.session === -1) this.#addForeignSession(stream.rtp);
      this.streams.set(properties.number, stream);
    }
    for (const { types, commands } of scriptCommands) {
      for (const { timeMs, type, command } of commands)
        this.commands.push({ timeMs, type: types[type] ?? '', command });
    }
  }

  #addForeignSession(stream: RtpStream): void {
    const session = { media: stream.format.media, profile: stream.profile, rtp: NOWHERE, rtcp: NOWHERE };
    stream.session = this.#foreignSessions.push(session) - 1;
  }

  value(type: number, stream = 0, name = ''): string | undefined {
    return this.#records.get(recordKey(type, stream, name))?.value;
  }

  /** One of our own Description Records. */
  own(name: string, stream = 0): string | undefined {
    return this.value(RECORD.own, stream, OWN_PREFIX + name);
  }

  /** Our records `name/0`, `name/1`… up to the first that is missing. */
  ownList(name: string, stream = 0): string[] {
    const values: string[] = [];
    for (;;) {
      const value = this.own(`${name}/${values.length}`, stream);
      if (value === undefined) return values;
      values.push(value);
    }
  }

  /** 0 for a file that another program wrote. */
  get version(): number {
    return toCount(this.own('version'));
  }

  get mode(): Mode {
    return this.own('mode') === 'structure' ? 'structure' : 'capture';
  }

  get clock(): ClockChoice {
    const choice = this.own('clock');
    return choice === 'timestamps' || choice === 'arrival' ? choice : 'auto';
  }

  get mix(): MixChoice {
    const choice = this.own('mix');
    return choice === 'all' || choice === 'none' ? choice : 'auto';
  }

  get keepsRtcp(): boolean {
    return this.own('rtcp') === 'all';
  }

  /** The wall clock at time zero, from the Unix epoch. */
  get startUs(): number {
    const startUs = fromFileTime(this.file?.creationDate ?? 0n);
    return startUs > 0 && startUs < Number.MAX_SAFE_INTEGER ? startUs : 0;
  }

  get languages(): string[] {
    return this.#others.languages?.[0] ?? [];
  }

  /** The header objects that hold nothing of the mapping of RTP, such as markers and exclusions. */
  get otherObjects(): Readonly<DraftHeader> {
    return this.#others;
  }

  get sessions(): StoredSession[] {
    return this.version > 0 ? this.ownList('session').map(readSession) : this.#foreignSessions;
  }

  /** A packet's origin number, less one, is its place in this list. */
  get origins(): (Endpoint | undefined)[] {
    return this.ownList('origin').map(parseEndpoint);
  }

  /** By a packet's origin number. */
  origin(number: number): Endpoint | undefined {
    return parseEndpoint(this.own(`origin/${number - 1}`) ?? '');
  }

  get counts(): Counts {
    const names = (Object.keys(COUNTERS) as Counter[]).filter((name) => this.own(`count/${name}`) !== undefined);
    return Object.fromEntries(names.map((name) => [name, toCount(this.own(`count/${name}`))]));
  }

  get rtpStreams(): RtpStream[] {
    return [...this.streams.values()].flatMap(({ rtp }) => rtp ?? []);
  }

  /** How a video stream is to be turned, from each time on. */
  rotations(stream: number): { timeMs: number; degrees: Rotation }[] {
    return this.ownList('rotation', stream).map((value) => {
      const [timeMs = 0, degrees = 0] = value.split(' ').map(toCount);
      return { timeMs, degrees: rotationOf(degrees) };
    });
  }

  /** A stream's first SDES values, in the reversible text form. */
  sdes(stream: number): Map<SdesName, string> {
    const values = SDES_NAMES.map((name) => [name, this.value(sdesRecordType(name), stream)] as const);
    return new Map(values.filter((pair): pair is [SdesName, string] => pair[1] !== undefined));
  }

  toHeader(): DraftHeader {
    const types = [...new Set(this.commands.map(({ type }) => type))];
    const commands = this.commands.map((command) => ({ ...command, type: types.indexOf(command.type) }));
    const streams = [...this.streams.values()].map(({ properties }) => properties).sort((a, b) => a.number - b.number);
    return {
      languages: [[]],
      ...this.#others,
      file: this.file ? [{ ...this.file, streamCount: streams.length }] : [],
      streams,
      descriptions: this.#records.size > 0 ? [[...this.#records.values()]] : [],
      scriptCommands: commands.length > 0 ? [{ types, commands }] : [],
      ...(this.version > 0 && { groups: this.#groups(), dependencies: this.#dependencies() }),
    };
  }

  /** §3.1: the streams of one source. */
  #groups(): NonNullable<DraftHeader['groups']> {
    const groups = [...groupBy(this.rtpStreams, sourceKey).values()].map((streams) => ({
      names: [{ language: 0, name: `SSRC ${formatSsrc(streams[0]?.ssrc ?? 0)}` }],
      streams: streams.map(({ number }) => number),
    }));
    return groups.length > 0 ? [groups] : [];
  }

  /** §3.3.3: streams depend on the first with their CNAME. Appendix D: an SDES stream depends on its source's media. */
  #dependencies(): NonNullable<DraftHeader['dependencies']> {
    const records: { stream: number; dependsOn: number[] }[] = [];
    const numbers = this.rtpStreams.map(({ number }) => number);
    for (const [cname, [first = 0, ...rest]] of groupBy(numbers, (number) =>
      this.value(sdesRecordType('CNAME'), number),
    )) {
      if (cname !== undefined) records.push(...rest.map((stream) => ({ stream, dependsOn: [first] })));
    }
    for (const [stream, { properties }] of this.streams) {
      const media = properties.type === STREAM_TYPE.sdes ? this.describedBy(stream) : 0;
      if (media > 0) records.push({ stream, dependsOn: [media] });
    }
    return records.length > 0 ? [records] : [];
  }

  /** The media stream whose source an SDES stream describes, or 0 if that source sent no media. */
  describedBy(sdesStream: number): number {
    const own = this.own('describes', sdesStream);
    if (own !== undefined) return toCount(own) & 0xffff;
    return this.#others.dependencies?.[0]?.find(({ stream }) => stream === sdesStream)?.dependsOn[0] ?? 0;
  }
}

function recordKey(type: number, stream: number, name: string): string {
  // Below type 100 the name is only a translated label for the type, so it is not part of the key.
  return `${type} ${stream} ${type >= RECORD.own ? name : ''}`;
}

/** Describes the streams of the ASF draft's standard media types (its section 8), from any writer. */
import { type MediaObject, ObjectAssembler } from '../../asf/draft/assembler.js';
import { type DataUnit, UNIT_FLAG } from '../../asf/draft/data-unit.js';
import type { StreamProperties } from '../../asf/draft/header.js';
import { hotspots, midiEvents } from '../../asf/draft/media-objects.js';
import {
  audioType,
  COLOR_TABLE,
  COMMAND_TYPE,
  CONCEALMENT,
  hotspotType,
  imageType,
  MEDIA_TYPE,
  MIDI_FLAG,
  midiType,
  registeredCodec,
  scrambling,
  TEXT_ENCODING,
  TIMECODE,
  textType,
  videoType,
} from '../../asf/draft/media-types.js';
import { decode, type Guid, guid, nameIn } from '../../asf/fields.js';
import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import { dataOf } from '../../asf-mapping/packet-reader.js';
import { isError } from '../../errors.js';
import { Cursor } from '../../io/cursor.js';
import { shortened } from '../../text.js';
import { audioTagName } from '../asf.js';
import type { StandardStreamReport } from './report.js';

/** How much of a stream's content is listed. */
export const MAX_CONTENT = { items: 100, characters: 1000 } as const;

interface Decoded {
  format: Record<string, unknown>;
  /** Absent if only a codec can read the stream's objects. */
  itemsOf?(object: Cursor): Iterable<unknown>;
}

const DECODERS: Record<keyof typeof MEDIA_TYPE, (input: Cursor) => Decoded> = {
  audio(input) {
    const { concealmentData, ...type } = audioType.read(input);
    const data = type.concealment === CONCEALMENT.scrambled ? decode(scrambling, concealmentData) : concealmentData;
    const concealment = nameIn(CONCEALMENT, type.concealment);
    return { format: { ...type, ...codecOf(type.codec), concealment, concealmentData: data } };
  },
  video: (input) => pictures(videoType.read(input)),
  image: (input) => pictures(imageType.read(input)),
  timecode: (input) => ({
    format: { timecode: nameIn(TIMECODE, guid.read(input)) },
    itemsOf: (object) => [object.rest()],
  }),
  text(input) {
    const { encoding, encodingData } = textType.read(input);
    const name = nameIn(TEXT_ENCODING, encoding);
    const read = (bytes: Buffer): unknown => (name === encoding ? bytes : textOf(bytes, name === 'Unicode'));
    return { format: { encoding: name, encodingData: read(encodingData) }, itemsOf: (object) => [read(object.rest())] };
  },
  midi(input) {
    const { flags, eventClasses } = midiType.read(input);
    const options = Object.entries(MIDI_FLAG).map(([name, flag]) => [name, (flags & flag) !== 0]);
    return { format: { ...Object.fromEntries(options), eventClasses }, itemsOf: (object) => midiEvents(object, flags) };
  },
  command: (input) => ({
    format: { commandType: nameIn(COMMAND_TYPE, guid.read(input)) },
    itemsOf: (object) => [textOf(object.rest(), false)],
  }),
  hotspot: (input) => ({ format: hotspotType.read(input), itemsOf: hotspots }),
};

interface Tally {
  report: StandardStreamReport;
  itemsOf: Decoded['itemsOf'];
}

export class StandardStreams {
  readonly #tallies = new Map<number, Tally>();
  readonly #assembler = new ObjectAssembler();

  constructor({ streams, languages }: RecordingMetadata) {
    for (const [number, { properties }] of streams) {
      const media = nameIn(MEDIA_TYPE, properties.type) as keyof typeof MEDIA_TYPE;
      if (!(media in DECODERS)) continue;
      const tally: Tally = { report: emptyReport(properties, media, languages), itemsOf: undefined };
      this.#tallies.set(number, tally);
      noteDamage(tally.report, 'its Type-Specific Data', () => {
        const { format, itemsOf } = DECODERS[media](new Cursor(properties.typeSpecific));
        tally.report.format = plain(format) as Decoded['format'];
        tally.itemsOf = itemsOf;
      });
    }
  }

  get size(): number {
    return this.#tallies.size;
  }

  add(units: readonly DataUnit[]): void {
    const take = (object: MediaObject): void => this.#addObject(object);
    for (const unit of units) if (this.#tallies.has(unit.stream)) this.#assembler.push(unit, take);
  }

  reports(): StandardStreamReport[] {
    return [...this.#tallies.values()].map(({ report }) => ({
      ...report,
      bitrate: report.durationMs > 0 ? Math.round((report.bytes * 8000) / report.durationMs) : 0,
    }));
  }

  #addObject(object: MediaObject): void {
    const { report, itemsOf } = this.#tallies.get(object.stream) as Tally;
    report.objects++;
    report.bytes += object.dataEnd - object.dataStart;
    if (object.flags & UNIT_FLAG.cleanPoint) report.keyframes++;
    if (!itemsOf || report.content.length >= MAX_CONTENT.items) return;
    const timeMs = object.sendTimeMs + (object.delayMs ?? 0);
    noteDamage(report, `its object at ${timeMs} ms`, () => {
      for (const item of itemsOf(new Cursor(dataOf(object))))
        if (report.content.push({ timeMs, value: plain(item) }) >= MAX_CONTENT.items) break;
    });
  }
}

function emptyReport(
  { number, names, language, mimeType, startTimeMs, endTimeMs }: StreamProperties,
  media: StandardStreamReport['media'],
  languages: readonly string[],
): StandardStreamReport {
  return {
    number,
    media,
    name: names[0]?.name ?? null,
    language: languages[language] ?? null,
    mimeType: mimeType || null,
    startMs: startTimeMs,
    durationMs: Math.max(0, endTimeMs - startTimeMs),
    objects: 0,
    keyframes: 0,
    bytes: 0,
    bitrate: 0,
    format: {},
    content: [],
    damage: null,
  };
}

/** Damage in one stream's fields does not keep the rest of the file from being described. */
function noteDamage(report: StandardStreamReport, where: string, read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    report.damage ??= `${where} is ${error.message}`;
  }
}

function pictures(type: { codec: Guid; colorTable: Guid }): Decoded {
  return { format: { ...type, ...codecOf(type.codec), colorTable: nameIn(COLOR_TABLE, type.colorTable) } };
}

function codecOf(codecId: Guid): { codec: string; codecId: Guid } {
  const registered = registeredCodec(codecId) ?? codecId;
  return { codec: typeof registered === 'number' ? audioTagName(registered) : registered, codecId };
}

/** Up to its terminator. */
function textOf(bytes: Buffer, isWide: boolean): string {
  return bytes.toString(isWide ? 'utf16le' : 'utf8', 0, 4 * MAX_CONTENT.characters).split('\0', 1)[0] as string;
}

function plain(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return plain(value.toString('hex', 0, MAX_CONTENT.characters));
  if (typeof value === 'string') return shortened(value, MAX_CONTENT.characters);
  if (Array.isArray(value)) return value.map(plain);
  return typeof value === 'object' && value
    ? Object.fromEntries(Object.entries(value).map(([key, field]) => [key, plain(field)]))
    : value;
}

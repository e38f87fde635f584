/** The header objects of the 1998 ASF draft. Numbers in comments are its sections. */
import type { Cursor } from '../../io/cursor.js';
import type { Writer } from '../../io/writer.js';
import {
  bigU64,
  bytes,
  type Field,
  type Guid,
  guid,
  lengthOf,
  list,
  rest,
  sized,
  struct,
  text,
  u8,
  u16,
  u32,
  u64,
  type ValueOf,
} from '../fields.js';
import { type IndexSpecifier, indexSpecifier, type Objects, type ObjectType, objects } from '../objects.js';

/** The draft's GUIDs differ in their first group alone. */
export function draftGuid(first: string): Guid {
  return `${first}-35da-11d1-9034-00a0c90349be`;
}

const unicode = text('utf16le', 2, '');
const ascii = sized(u8, text('latin1', 1, ''));
const streamNumbers = sized(u16, list(u16));
const names = sized(u16, list(struct({ language: u16, name: sized(u16, unicode) })));

export const FILE_FLAG = { live: 1, hugeDataUnits: 2 } as const;

/** 5.2 */
const fileProperties = struct({
  fileId: guid,
  creationDate: bigU64,
  expirationDate: bigU64,
  sendDurationMs: u64,
  playDurationMs: u64,
  flags: u32,
  minimumBitrate: u32,
  maximumBitrate: u32,
  averageUnitBytes: u32,
  maximumUnitBytes: u32,
  totalUnits: u32,
  streamCount: u16,
});
export type FileProperties = ValueOf<typeof fileProperties>;

export const STREAM_FLAG = { reliable: 1, recordable: 2, seekable: 4 } as const;

/** The Presentation Time Flags. */
export const TIMING = { none: 0, fixedDelta: 1, unitDelta: 2, full: 3 } as const;

interface StreamTiming {
  /** The other flags of the same field. */
  flags: number;
  kind: number;
  delta: number;
  /** A tick of presentation time lasts numerator / denominator seconds. */
  numerator: number;
  denominator: number;
}

/** The Flags field, and the three fields whose presence it decides. */
const streamTiming: Field<StreamTiming> = {
  read(input: Cursor): StreamTiming {
    const flags = input.u32();
    const kind = (flags >> 3) & 3;
    return {
      flags: (flags & ~0x18) >>> 0,
      kind,
      delta: kind === TIMING.fixedDelta ? input.u32() : 0,
      numerator: kind === TIMING.none ? 1 : input.u32(),
      denominator: kind === TIMING.none ? 1000 : input.u32(),
    };
  },
  write(output: Writer, { flags, kind, delta, numerator, denominator }: StreamTiming): void {
    output.u32(flags | (kind << 3));
    if (kind === TIMING.fixedDelta) output.u32(delta);
    if (kind !== TIMING.none) output.u32(numerator).u32(denominator);
  },
};

export const VARIABLE_SIZE = 0xffff;

/** 5.3.1 */
const dataUnitExtension = struct({ system: guid, size: u16, info: sized(u32, bytes) });
export type DataUnitExtension = ValueOf<typeof dataUnitExtension>;

/** 5.3 */
const streamProperties = struct({
  type: guid,
  startTimeMs: u64,
  endTimeMs: u64,
  averageBitrate: u32,
  maximumBitrate: u32,
  averageUnitBytes: u32,
  maximumUnitBytes: u32,
  prerollMs: u32,
  timing: streamTiming,
  number: u16,
  language: u16,
  names,
  mimeType: ascii,
  typeSpecific: sized(u16, bytes),
  contained: objects({ extension: { id: draftGuid('d6e22a0f'), body: dataUnitExtension } }),
});
export type StreamProperties = ValueOf<typeof streamProperties>;

/** 5.4 */
const descriptionRecord = struct({
  type: u8,
  language: u16,
  stream: u16,
  nameLength: lengthOf(u16, 'name'),
  valueLength: lengthOf(u16, 'value'),
  name: unicode,
  value: unicode,
});
export type DescriptionRecord = ValueOf<typeof descriptionRecord>;

/** 5.5 */
const scriptCommands = struct({
  typeCount: lengthOf(u16, 'types'),
  commandCount: lengthOf(u16, 'commands'),
  types: list(sized(u16, unicode)),
  commands: list(struct({ timeMs: u32, type: u16, command: sized(u16, unicode) })),
});

export interface Markers {
  specifiers: IndexSpecifier[];
  markers: { timeMs: number; offsets: bigint[]; names: ValueOf<typeof names> }[];
}

/** 5.6. Each marker has as many offsets as the object has specifiers. */
const markers: Field<Markers> = {
  read(input: Cursor): Markers {
    const [specifierCount, markerCount] = [input.u16(), input.u16()];
    const specifiers = list(indexSpecifier).readRun(input, specifierCount);
    return { specifiers, markers: list(marker(specifierCount)).readRun(input, markerCount) };
  },
  write(output: Writer, value: Markers): void {
    output.u16(value.specifiers.length).u16(value.markers.length);
    list(indexSpecifier).write(output, value.specifiers);
    list(marker(value.specifiers.length)).write(output, value.markers);
  },
};

function marker(offsetCount: number): Field<Markers['markers'][number]> {
  const offsets = list(bigU64);
  const read = (input: Cursor): bigint[] => offsets.readRun(input, offsetCount);
  return struct({ timeMs: u32, offsets: { read, write: offsets.write }, names });
}

/** 5.7 */
const component = struct({ category: guid, id: guid, version: bigU64, stream: u16, name: sized(u16, unicode) });

/** 5.9 */
const dependency = struct({ stream: u16, dependsOn: streamNumbers });
const scalable = struct({
  recordCount: lengthOf(u16, 'defaultSequence', 'dependencies'),
  defaultSequence: list(struct({ stream: u16, enhancement: guid })),
  dependencies: list(dependency),
});

/** 5.10 */
const priority = struct({ stream: u16, flags: u16, bandwidthRestriction: u32 });

/** 5.15 */
const colorTable = struct({ id: guid, colors: sized(u16, list(struct({ red: u8, green: u8, blue: u8 }))) });

/** Appendix A of the recording draft misprints this GUID as the Data Unit Extension Object's. */
export const PLACEHOLDER: ObjectType<Buffer> = { id: draftGuid('d6e22a0e'), alias: draftGuid('d6e22a0f'), body: rest };

const HEADER_OBJECTS = {
  file: { id: draftGuid('d6e229d0'), body: fileProperties },
  languages: { id: draftGuid('d6e229e1'), body: sized(u16, list(ascii)) },
  streams: { id: draftGuid('d6e229d4'), body: streamProperties },
  descriptions: { id: draftGuid('d6e229d5'), body: sized(u16, list(descriptionRecord)) },
  scriptCommands: { id: draftGuid('d6e229d6'), body: scriptCommands },
  markers: { id: draftGuid('d6e229d7'), body: markers },
  components: { id: draftGuid('d6e229d8'), body: sized(u32, list(component)) },
  groups: { id: draftGuid('d6e229d9'), body: sized(u16, list(struct({ names, streams: streamNumbers }))) },
  scalable: { id: draftGuid('d6e229da'), body: scalable },
  priorities: { id: draftGuid('d6e229db'), body: sized(u16, list(priority)) },
  exclusions: { id: draftGuid('d6e229dc'), body: struct({ type: guid, streams: streamNumbers }) },
  dependencies: { id: draftGuid('d6e229dd'), body: sized(u16, list(dependency)) },
  rating: { id: draftGuid('d6e229de'), body: rest },
  indexParameters: {
    id: draftGuid('d6e229df'),
    body: struct({ intervalMs: u32, specifiers: sized(u16, list(indexSpecifier)) }),
  },
  colorTables: { id: draftGuid('d6e229e0'), body: colorTable },
  placeholders: PLACEHOLDER,
};

export type DraftHeader = Objects<typeof HEADER_OBJECTS>;

/** 5.1 */
export const DRAFT_HEADER: ObjectType<DraftHeader> = { id: draftGuid('d6e229d1'), body: objects(HEADER_OBJECTS) };

/** 6 */
export const DRAFT_DATA_ID: Guid = draftGuid('d6e229d2');

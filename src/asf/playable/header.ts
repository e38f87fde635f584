/** The header objects of ASF 01.20.05. Numbers in comments are its sections. */
import { sum } from '../../collections.js';
import {
  bigU64,
  bytes,
  type Field,
  framed,
  type Guid,
  guid,
  lengthOf,
  list,
  reserved,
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
import { indexSpecifier, type Objects, type ObjectType, objects } from '../objects.js';

/** Some lengths count bytes, and some characters. */
const wideBytes = text('utf16le', 1, '\0');
const wideCharacters = sized(u16, text('utf16le', 2, '\0'));
const ascii = sized(u32, text('latin1', 1, '\0'));
const blob = sized(u32, bytes);
const streamNumbers = sized(u16, list(u16));

/** Most durations count 100 ns. */
export const TICKS_PER_MS = 10_000;

export const MAX_STREAMS = 127;

export const FILE_FLAG = { broadcast: 1, seekable: 2 } as const;

/** 3.2 */
const fileProperties = struct({
  fileId: guid,
  fileBytes: u64,
  creationDate: bigU64,
  packets: u64,
  playTicks: u64,
  sendTicks: u64,
  prerollMs: u64,
  flags: u32,
  minPacketBytes: u32,
  packetBytes: u32,
  maximumBitrate: u32,
});
export type FileProperties = ValueOf<typeof fileProperties>;

export const STREAM_FLAG = { number: 0x7f, encrypted: 0x8000 } as const;

/** 3.3 */
const streamProperties = struct({
  type: guid,
  errorCorrectionType: guid,
  offsetTicks: u64,
  typeSpecificLength: lengthOf(u32, 'typeSpecific'),
  errorCorrectionLength: lengthOf(u32, 'errorCorrection'),
  flags: u16,
  reserved: reserved(u32, 0),
  typeSpecific: bytes,
  errorCorrection: bytes,
});
export type StreamProperties = ValueOf<typeof streamProperties>;
const STREAM = { id: 'b7dc0791-a9b7-11cf-8ee6-00c00c205365', body: streamProperties };

export const CODEC_TYPE = { video: 1, audio: 2 } as const;

/** 3.5 */
const codecList = struct({
  reserved: reserved(guid, '86d15241-311d-11d0-a3a4-00a0c90348f6'),
  entries: sized(
    u32,
    list(struct({ type: u16, name: wideCharacters, description: wideCharacters, info: sized(u16, bytes) })),
  ),
});

/** 3.6 */
const scriptCommands = struct({
  reserved: reserved(guid, '4b1acbe3-100b-11d0-a39b-00a0c90348f6'),
  commandCount: lengthOf(u16, 'commands'),
  typeCount: lengthOf(u16, 'types'),
  types: list(wideCharacters),
  commands: list(struct({ timeMs: u32, type: u16, command: wideCharacters })),
});

/** Writers disagree on a marker's Entry Length, so the reader goes by the description's own length. */
const entryLength: Field<number> = { read: u16.read, write: (output, characters) => output.u16(12 + 2 * characters) };

/** 3.7 */
const markers = struct({
  reserved: reserved(guid, '4cfedb20-75f6-11cf-9c0f-00a0c90349cb'),
  count: lengthOf(u32, 'entries'),
  reserved2: reserved(u16, 0),
  name: sized(u16, wideBytes),
  entries: list(
    struct({
      offset: u64,
      timeTicks: u64,
      entryLength: lengthOf(entryLength, 'description'),
      sendTimeMs: u32,
      flags: reserved(u32, 0),
      descriptionLength: lengthOf(u32, 'description'),
      description: text('utf16le', 2, '\0'),
    }),
  ),
});

/** 3.8 and 4.2 */
const exclusion = struct({ type: guid, streams: streamNumbers });

/** 3.10 */
const contentDescription = struct({
  titleLength: lengthOf(u16, 'title'),
  authorLength: lengthOf(u16, 'author'),
  copyrightLength: lengthOf(u16, 'copyright'),
  descriptionLength: lengthOf(u16, 'description'),
  ratingLength: lengthOf(u16, 'rating'),
  title: wideBytes,
  author: wideBytes,
  copyright: wideBytes,
  description: wideBytes,
  rating: wideBytes,
});

export const VALUE_TYPE = { text: 0, bytes: 1, boolean: 2, u32: 3, u64: 4, u16: 5, guid: 6 } as const;

/** 3.11 */
const descriptor = struct({ name: sized(u16, wideBytes), type: u16, value: sized(u16, bytes) });

export const EXTENDED_FLAG = { seekable: 2 } as const;

const bucket = struct({ bitrate: u32, bufferMs: u32, initialFullnessMs: u32 });

/** 4.1. A stream whose Stream Properties Object is `contained` here is hidden from old players (8.2.2). */
const extendedStream = struct({
  startTimeMs: u64,
  endTimeMs: u64,
  bucket,
  alternateBucket: bucket,
  largestObjectBytes: u32,
  flags: u32,
  number: u16,
  language: u16,
  frameTicks: u64,
  nameCount: lengthOf(u16, 'names'),
  extensionCount: lengthOf(u16, 'extensions'),
  names: list(struct({ language: u16, name: sized(u16, wideBytes) })),
  extensions: list(struct({ system: guid, size: u16, info: blob })),
  contained: objects({ streams: STREAM }),
});
export type ExtendedStream = ValueOf<typeof extendedStream>;

/** 4.7 and 4.8 */
const metadataRecord = struct({
  language: u16,
  stream: u16,
  nameLength: lengthOf(u16, 'name'),
  type: u16,
  valueLength: lengthOf(u32, 'value'),
  name: wideBytes,
  value: bytes,
});
export type MetadataRecord = ValueOf<typeof metadataRecord>;

/** 4.9 to 4.11 */
const indexParameters = struct({ interval: u32, specifiers: sized(u16, list(indexSpecifier)) });

/** 4.13 */
const encryptionRecord = struct({
  system: guid,
  version: u32,
  objects: sized(u16, list(struct({ type: u16, id: sized(u16, bytes) }))),
  data: blob,
});

const PADDING = { id: '1806d474-cadf-4509-a4ba-9aabcb96aae8', body: rest };

const EXTENSION_OBJECTS = {
  languages: { id: '7c4346a9-efe0-4bfc-b229-393ede415c85', body: sized(u16, list(sized(u8, wideBytes))) },
  extendedStreams: { id: '14e6a5cb-c672-4332-8399-a96952065b5a', body: extendedStream },
  advancedExclusions: { id: 'a08649cf-4775-4670-8a16-6e35357566cd', body: exclusion },
  groupExclusions: {
    id: 'd1465a40-5a79-4338-b71b-e36b8fd6c249',
    body: struct({ type: guid, groups: sized(u16, list(streamNumbers)) }),
  },
  priorities: {
    id: 'd4fed15b-88d3-454f-81f0-ed5c45999e24',
    body: sized(u16, list(struct({ stream: u16, flags: u16 }))),
  },
  bandwidthSharing: {
    id: 'a69609e6-517b-11d2-b6af-00c04fd908e9',
    body: struct({ type: guid, bitrate: u32, bufferMs: u32, streams: streamNumbers }),
  },
  metadata: { id: 'c5f8cbea-5baf-4877-8467-aa8c44fa4cca', body: sized(u16, list(metadataRecord)) },
  metadataLibrary: { id: '44231c94-9498-49d1-a141-1d134e457054', body: sized(u16, list(metadataRecord)) },
  indexParameters: { id: 'd6e229df-35da-11d1-9034-00a0c90349be', body: indexParameters },
  objectIndexParameters: { id: '6b203bad-3f11-48e4-aca8-d7613de2cfa7', body: indexParameters },
  timecodeIndexParameters: { id: 'f55e496d-9797-4b5d-8c8b-604dfe9bfb24', body: indexParameters },
  compatibility: { id: '26f18b5d-4584-47ec-9f5f-0e651f0452c9', body: struct({ profile: u8, mode: u8 }) },
  advancedEncryption: { id: '43058533-6981-49e6-9b74-ad12cb86d58c', body: sized(u16, list(encryptionRecord)) },
  padding: PADDING,
};
export type HeaderExtension = Objects<typeof EXTENSION_OBJECTS>;

/** 3.4 */
const headerExtension = struct({
  reserved: reserved(guid, 'abd3d211-a9ba-11cf-8ee6-00c00c205365'),
  reserved2: reserved(u16, 6),
  content: framed(u32, objects(EXTENSION_OBJECTS)),
});

const HEADER_OBJECTS = {
  file: { id: '8cabdca1-a947-11cf-8ee4-00c00c205365', body: fileProperties },
  streams: STREAM,
  extension: { id: '5fbf03b5-a92e-11cf-8ee3-00c00c205365', body: headerExtension },
  /** Written after the hidden streams, and read as `streams`. */
  lateStreams: STREAM,
  codecs: { id: '86d15240-311d-11d0-a3a4-00a0c90348f6', body: codecList },
  scriptCommands: { id: '1efb1a30-0b62-11d0-a39b-00a0c90348f6', body: scriptCommands },
  markers: { id: 'f487cd01-a951-11cf-8ee6-00c00c205365', body: markers },
  bitrateExclusions: { id: 'd6e229dc-35da-11d1-9034-00a0c90349be', body: exclusion },
  errorCorrection: { id: '75b22635-668e-11cf-a6d9-00aa0062ce6c', body: struct({ type: guid, data: blob }) },
  description: { id: '75b22633-668e-11cf-a6d9-00aa0062ce6c', body: contentDescription },
  extendedDescription: { id: 'd2d0a440-e307-11d2-97f0-00a0c95ea850', body: sized(u16, list(descriptor)) },
  bitrates: {
    id: '7bf875ce-468d-11d1-8d82-006097c9a2b2',
    body: sized(u16, list(struct({ stream: u16, bitrate: u32 }))),
  },
  branding: {
    id: '2211b3fa-bd23-11d2-b4b7-00a0c955fc6e',
    body: struct({ imageType: u32, image: blob, imageUrl: ascii, copyrightUrl: ascii }),
  },
  encryption: {
    id: '2211b3fb-bd23-11d2-b4b7-00a0c955fc6e',
    body: struct({ secret: blob, protectionType: ascii, keyId: ascii, licenseUrl: ascii }),
  },
  extendedEncryption: { id: '298ae614-2622-4c17-b935-dae07ee9289c', body: blob },
  signature: { id: '2211b3fc-bd23-11d2-b4b7-00a0c955fc6e', body: struct({ type: u32, data: blob }) },
  padding: PADDING,
};
export type PlayableHeader = Objects<typeof HEADER_OBJECTS>;

const headerObjects = objects(HEADER_OBJECTS);

/** 3.1. The count of objects is passed over when read: their sizes say the same. */
export const PLAYABLE_HEADER: ObjectType<PlayableHeader> = {
  id: '75b22630-668e-11cf-a6d9-00aa0062ce6c',
  body: {
    read(input) {
      input.skip(6);
      return headerObjects.read(input);
    },
    write(output, header) {
      output
        .u32(sum(Object.values(header), (each) => each.length))
        .u8(1)
        .u8(2);
      headerObjects.write(output, header);
    },
  },
};

/** 5.1: what the Data Object has between its size and its packets. */
export const DATA_HEAD = struct({ fileId: guid, packets: u64, reserved: reserved(u16, 0x0101) });
export const DATA_ID: Guid = '75b22636-668e-11cf-a6d9-00aa0062ce6c';
export const DATA_HEAD_BYTES = 50;

export function extensionOf(header: PlayableHeader): HeaderExtension {
  return header.extension?.[0]?.content ?? {};
}

export interface DeclaredStream {
  number: number;
  properties: StreamProperties;
  extended: ExtendedStream | undefined;
  hidden: boolean;
}

/** Every stream, hidden or not, by number. */
export function streamsOf(header: PlayableHeader): DeclaredStream[] {
  const { extendedStreams = [] } = extensionOf(header);
  const open = new Set([...(header.streams ?? []), ...(header.lateStreams ?? [])]);
  const all = [...open, ...extendedStreams.flatMap(({ contained }) => contained.streams ?? [])];
  return [...new Map(all.map((properties) => [properties.flags & STREAM_FLAG.number, properties]))]
    .map(([number, properties]) => {
      const extended = extendedStreams.find((stream) => stream.number === number);
      return { number, properties, extended, hidden: !open.has(properties) };
    })
    .sort((a, b) => a.number - b.number);
}

/** Whether the content is under digital rights management. */
export function isProtected(header: PlayableHeader): boolean {
  return (
    Boolean(header.encryption ?? header.extendedEncryption ?? extensionOf(header).advancedEncryption) ||
    streamsOf(header).some(({ properties }) => properties.flags & STREAM_FLAG.encrypted)
  );
}

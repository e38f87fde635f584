/** The standard media types of the 1998 ASF draft (its section 8): their Type-Specific Data. */
import type { Cursor } from '../../io/cursor.js';
import {
  bytes,
  type Field,
  f64,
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
} from '../fields.js';
import { draftGuid } from './header.js';

export const MEDIA_TYPE = {
  audio: draftGuid('d6e229e2'),
  video: draftGuid('d6e229e3'),
  image: draftGuid('d6e229e4'),
  timecode: draftGuid('d6e229e5'),
  text: draftGuid('d6e229e6'),
  midi: draftGuid('d6e229e7'),
  command: draftGuid('d6e229e8'),
  hotspot: draftGuid('d6e229ff'),
} as const;

export const CONCEALMENT = { none: draftGuid('d6e229ea'), scrambled: draftGuid('d6e229eb') } as const;
export const COLOR_TABLE = { none: draftGuid('d6e229ec') } as const;
export const TIMECODE = { SMPTE: draftGuid('d6e229ed') } as const;
export const TEXT_ENCODING = {
  ASCII: draftGuid('d6e229ee'),
  Unicode: draftGuid('d6e229ef'),
  HTML: draftGuid('d6e229f0'),
} as const;
export const COMMAND_TYPE = { URL: draftGuid('d6e229f1'), FILENAME: draftGuid('d6e229f2') } as const;

/** The draft lists no Codec IDs. RFC 2361 makes one of a WAVE format tag or a four-character code. */
const REGISTRY_SUFFIX = '-0000-0010-8000-00aa00389b71';

export function codecId(registered: number | string): Guid {
  const number = typeof registered === 'number' ? registered : Buffer.from(registered, 'latin1').readUInt32LE();
  return number.toString(16).padStart(8, '0') + REGISTRY_SUFFIX;
}

/** The inverse of `codecId`. Undefined for any other GUID. */
export function registeredCodec(id: Guid): number | string | undefined {
  if (!id.endsWith(REGISTRY_SUFFIX)) return undefined;
  const code = Buffer.from(id.slice(0, 8), 'hex');
  return code.readUInt16BE() === 0 ? code.readUInt32BE() : code.reverse().toString('latin1');
}

/** 8.1 */
export const audioType = struct({
  codec: guid,
  concealment: guid,
  sampleBits: u32,
  sampleRateHz: u32,
  averageFrameBytes: u32,
  maximumFrameBytes: u32,
  samplesPerFrame: u32,
  flags: reserved(u16, 0),
  channels: u16,
  concealmentLength: lengthOf(u16, 'concealmentData'),
  codecLength: lengthOf(u16, 'codecData'),
  concealmentData: bytes,
  codecData: bytes,
});

/** 8.1.1 */
export const scrambling = struct({ objectBytes: u32, chunkBytes: u32, chunksPerUnit: u32, chunkDistance: u32 });

const pictureSize = { width: u16, height: u16, displayWidth: u16, displayHeight: u16 };

/** 8.2 */
export const videoType = struct({
  codec: guid,
  colorTable: guid,
  framesPerSecond: f64,
  keyframesPerSecond: f64,
  maximumKeyframesPerSecond: f64,
  averageFrameBytes: u32,
  maximumFrameBytes: u32,
  flags: reserved(u16, 0),
  ...pictureSize,
  colorBits: u16,
  codecData: sized(u16, bytes),
});

/** 8.3 */
export const imageType = struct({
  codec: guid,
  colorTable: guid,
  maximumImageBytes: u32,
  ...pictureSize,
  flags: reserved(u16, 0),
  colorBits: u16,
  codecData: sized(u16, bytes),
});

/** 8.5. The types of 8.4 and 8.7 have a GUID and nothing else. */
export const textType = struct({ encoding: guid, encodingData: rest });

export const MIDI_FLAG = { extendedClasses: 1, extendedChannels: 2 } as const;

/** 8.6 */
export const midiType = struct({ flags: u16, eventClasses: sized(u16, list(guid)) });

const LINKS = ['none', 'url', 'seekToTime', 'seekToMarker', 'filename', 'script', 'pause', 'resume', 'exit', 'same'];

const unicode = text('utf16le', 2, '');
const script = struct({
  typeLength: lengthOf(u8, 'type'),
  valueLength: lengthOf(u16, 'value'),
  type: unicode,
  value: unicode,
});

export interface Link {
  link: string;
  /** A URL, a file's name, a time in milliseconds, a marker's number, or a script's type and value. */
  target?: string | number | { type: string; value: string };
}

/** 8.8: a Command Entry. */
export function readLink(input: Cursor): Link {
  const link = LINKS[input.u8()] ?? input.fail('a hotspot has a reserved Link Type');
  if (link === 'url' || link === 'filename') return { link, target: readTerminated(input) };
  if (link === 'seekToTime' || link === 'seekToMarker') return { link, target: input.u32() };
  return link === 'script' ? { link, target: script.read(input) } : { link };
}

/** 8.8. It is only read. */
export const hotspotType: Pick<Field<{ width: number; height: number; commands: Link[] }>, 'read'> = {
  read(input) {
    const [width, height, length] = [input.u16(), input.u16(), input.u16()];
    return { width, height, commands: Array.from({ length }, () => readLink(input)) };
  },
};

function readTerminated(input: Cursor): string {
  let value = '';
  for (let code = input.u8(); code !== 0; code = input.u8()) value += String.fromCharCode(code);
  return value;
}

/** Describes a playable ASF from any writer. */
import { fromFileTime } from '../asf/fields.js';
import type { PlayableFile } from '../asf/playable/file.js';
import {
  type DeclaredStream,
  extensionOf,
  FILE_FLAG,
  isProtected,
  type PlayableHeader,
  streamsOf,
  TICKS_PER_MS,
  VALUE_TYPE,
} from '../asf/playable/header.js';
import { type IndexSummary, indexKindOf, summariseIndex } from '../asf/playable/indexes.js';
import { audioOf, MEDIA_TYPE, spreadOf, videoOf } from '../asf/playable/media-types.js';
import { type Scan, StreamScan, scanPackets } from '../asf/playable/scan.js';
import { largest } from '../collections.js';
import { isError } from '../errors.js';
import { counted } from '../text.js';
import type { AsfReport, AsfStreamReport } from './asf-report.js';

/** The WAVE format tags that ASF files commonly have. */
const AUDIO_TAGS: Record<number, string> = {
  1: 'PCM',
  6: 'PCMA',
  7: 'PCMU',
  10: 'WMA Voice',
  49: 'GSM',
  80: 'MP2',
  85: 'MP3',
  255: 'AAC',
  352: 'WMA 1',
  353: 'WMA 2',
  354: 'WMA Pro',
  355: 'WMA Lossless',
  655: 'G.722',
  28751: 'Opus',
};

export function audioTagName(tag: number): string {
  return AUDIO_TAGS[tag] ?? `0x${tag.toString(16)}`;
}

/** Their content is reported by a field of its own. */
const REPORTED_APART = new Set([
  'file',
  'streams',
  'extension',
  'description',
  'extendedDescription',
  'extendedStreams',
  'metadata',
  'metadataLibrary',
  'markers',
  'scriptCommands',
]);

export async function inspectAsf(file: PlayableFile): Promise<AsfReport> {
  const { header, properties, source } = file;
  const { prerollMs, flags } = properties;
  const scan = await scanPackets(file);
  const warnings = warningsOf(file, scan);
  const indexes: IndexSummary[] = [];
  for (const extent of file.trailing) {
    const kind = indexKindOf(extent.id);
    const summary =
      kind && (await summariseIndex(source, extent, kind).catch((error: unknown) => warnOf(error, warnings)));
    if (summary) indexes.push(summary);
  }
  const createdUs = fromFileTime(properties.creationDate);
  const isComplete = !(flags & FILE_FLAG.broadcast) && scan.packets >= properties.packets && properties.playTicks > 0;
  const playMs = isComplete
    ? properties.playTicks / TICKS_PER_MS
    : largest(scan.streams.values(), ({ endMs }) => endMs);
  return {
    kind: 'asf',
    protected: isProtected(header),
    broadcast: (flags & FILE_FLAG.broadcast) !== 0,
    seekable: (flags & FILE_FLAG.seekable) !== 0,
    created: createdUs > 0 && createdUs < 2 ** 53 ? new Date(createdUs / 1000).toISOString() : null,
    durationMs: Math.max(0, Math.round(playMs - prerollMs)),
    prerollMs,
    bytes: source.size,
    packetBytes: properties.packetBytes,
    packets: { total: scan.packets, ...scan.layouts },
    tags: tagsOf(header, 0),
    streams: streamsOf(header).map((stream) =>
      reportStream(file, stream, scan.streams.get(stream.number) ?? new StreamScan()),
    ),
    markers: (header.markers?.[0]?.entries ?? []).map(({ timeTicks, description }) => {
      return { timeMs: Math.max(0, Math.round(timeTicks / TICKS_PER_MS) - prerollMs), text: description };
    }),
    commands: (header.scriptCommands ?? []).flatMap(({ types, commands }) =>
      commands.map(({ timeMs, type, command }) => ({
        timeMs: Math.max(0, timeMs - prerollMs),
        type: types[type] ?? '',
        command,
      })),
    ),
    objects: otherObjects(file),
    indexes,
    warnings,
  };
}

function warnOf(error: unknown, warnings: string[]): undefined {
  if (!isError(error, 'DAMAGED')) throw error;
  warnings.push(error.message);
  return undefined;
}

function warningsOf({ properties, dataEnd = 0, source }: PlayableFile, { damage, damagedPackets }: Scan): string[] {
  const isOpen = properties.flags & FILE_FLAG.broadcast;
  return [
    isOpen && 'its Broadcast flag is set, so its totals are not valid; "asfrec finalize" repairs it',
    !isOpen && Math.max(dataEnd, properties.fileBytes) > source.size && 'it is cut off; "asfrec finalize" repairs it',
    damagedPackets > 0 && `${counted(damagedPackets, 'packet')} cannot be read`,
    damage && `${damage.cause}; the ${damage.unreadBytes} bytes from there on cannot be read`,
  ].filter((warning) => typeof warning === 'string');
}

function reportStream(
  { header, properties: { prerollMs } }: PlayableFile,
  { number, properties, extended, hidden }: DeclaredStream,
  scan: StreamScan,
): AsfStreamReport {
  const [audio, video, spread] = [audioOf(properties), videoOf(properties), spreadOf(properties)];
  const { count, bytes, firstMs } = scan.meter;
  const durationMs = scan.endMs - firstMs;
  return {
    number,
    media: Object.entries(MEDIA_TYPE).find(([, id]) => id === properties.type)?.[0] ?? properties.type,
    codec: video?.fourCc ?? (audio ? audioTagName(audio.tag) : null),
    ...(video && { width: video.width, height: video.height }),
    ...(audio && { sampleRateHz: audio.sampleRateHz, channels: audio.channels }),
    ...(spread && { spread: { span: spread.span, packetBytes: spread.packetBytes, chunkBytes: spread.chunkBytes } }),
    name: extended?.names[0]?.name ?? null,
    language: (extended && extensionOf(header).languages?.[0]?.[extended.language]) ?? null,
    hidden,
    tags: tagsOf(header, number),
    startMs: Math.max(0, firstMs - prerollMs),
    durationMs,
    objects: count,
    keyframes: scan.keyframes,
    brokenObjects: scan.broken,
    bytes,
    bitrate: durationMs > 0 ? Math.round((bytes * 8000) / durationMs) : 0,
  };
}

/** Stream 0 is the whole file. */
function tagsOf(header: PlayableHeader, stream: number): AsfReport['tags'] {
  const { metadata = [], metadataLibrary = [] } = extensionOf(header);
  const records = [...metadata, ...metadataLibrary].flat().filter((record) => record.stream === stream);
  const attributes = [...(stream === 0 ? (header.extendedDescription?.flat() ?? []) : []), ...records];
  const described = Object.entries((stream === 0 && header.description?.[0]) || {});
  return [
    ...described.map(([name, value]) => ({ name, value })),
    ...attributes.map(({ name, type, value }) => ({ name, value: valueText(type, value) })),
  ]
    .map(({ name, value }) => ({ name: name.replace(/\0+$/, ''), value: value.replace(/\0+$/, '') }))
    .filter(({ value }) => value !== '');
}

function valueText(type: number, value: Buffer): string {
  if (type === VALUE_TYPE.text) return value.toString('utf16le');
  if (type === VALUE_TYPE.boolean) return String(value.some(Boolean));
  const isNumber = type >= VALUE_TYPE.u32 && type <= VALUE_TYPE.u16 && value.length > 0 && value.length <= 8;
  return isNumber
    ? BigInt(`0x${Buffer.from(value).reverse().toString('hex')}`).toString()
    : counted(value.length, 'byte');
}

/** Binary fields are given by their length, which also keeps a protected file's secrets out of the report. */
function otherObjects({ header, trailing }: PlayableFile): AsfReport['objects'] {
  const plain = (value: unknown): unknown => {
    if (Buffer.isBuffer(value)) return counted(value.length, 'byte');
    if (Array.isArray(value)) return value.map(plain);
    return typeof value === 'object' && value
      ? Object.fromEntries(Object.entries(value).map(([key, field]) => [key, plain(field)]))
      : value;
  };
  const inHeader = [...Object.entries(header), ...Object.entries(extensionOf(header))]
    .filter(([name]) => !REPORTED_APART.has(name))
    .flatMap(([name, found]) => found.map((content) => ({ name, content: plain(content) })));
  const custom = trailing.filter(({ id }) => !indexKindOf(id));
  return [
    ...inHeader,
    ...custom.map(({ id, size }) => ({ name: 'unknown', content: { id, body: counted(size, 'byte') } })),
  ];
}

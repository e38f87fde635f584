import type { AsfReport, AsfStreamReport } from '../../../src/inspect/asf-report.js';
import { counted } from '../../../src/text.js';
import { formatBitrate, formatBytes, formatDuration } from '../../settings/units.js';
import { facts, section, table } from '../terminal.js';

const INDEX_NAMES = {
  simple: 'Simple Index',
  index: 'Index',
  mediaObject: 'Media Object Index',
  timecode: 'Timecode Index',
} as const;
const MAX_OBJECT_CHARACTERS = 100;

export function showAsf(report: AsfReport): string[] {
  const { total, single, multiple, compressed, errorCorrection } = report.packets;
  const features = {
    'a single payload': single,
    'multiple payloads': multiple,
    'compressed payloads': compressed,
    'error correction data': errorCorrection,
  };
  const layouts = Object.entries(features).flatMap(([feature, count]) => (count > 0 ? `${count} with ${feature}` : []));
  return [
    ...facts([
      ['Format', `ASF with no replay map, ${formatBytes(report.bytes)}`],
      ['Protection', report.protected ? 'protected by DRM' : null],
      ['Created', report.created],
      ['Duration', formatDuration(report.durationMs)],
      ['Packets', [`${total} of ${report.packetBytes} bytes`, ...layouts].join('; ')],
      ...report.indexes.map(({ kind, entries }) => ['Index', `${INDEX_NAMES[kind]}, ${entries} entries`] as const),
      ...report.warnings.map((warning) => ['Warning', warning] as const),
    ]),
    '',
    ...table(
      ['>Stream', 'Media', 'Codec', 'Format', '>Start', '>Duration', '>Objects', '>Keyframes', '>Bit rate', 'Notes'],
      report.streams.map(streamCells),
    ),
    ...[{ number: 0, tags: report.tags }, ...report.streams].flatMap(({ number, tags }) =>
      section(
        number > 0 ? `Tags of stream ${number}` : 'Tags',
        tags.map(({ name, value }) => `${name}: ${value}`),
      ),
    ),
    ...section(
      'Markers',
      report.markers.map(({ timeMs, text }) => `${formatDuration(timeMs)}  ${text}`),
    ),
    ...section(
      'Script commands',
      report.commands.map(({ timeMs, type, command }) => `${formatDuration(timeMs)}  ${type} ${command}`),
    ),
    ...section(
      'Other objects',
      report.objects.map(({ name, content }) => `${name}: ${shorten(JSON.stringify(content))}`),
    ),
  ];
}

function shorten(text: string): string {
  return text.length > MAX_OBJECT_CHARACTERS ? `${text.slice(0, MAX_OBJECT_CHARACTERS)}…` : text;
}

function streamCells(stream: AsfStreamReport): (string | number)[] {
  const { width, height, sampleRateHz, channels = 0, spread, brokenObjects } = stream;
  const notes = [
    stream.name,
    stream.language,
    stream.hidden && 'hidden',
    spread && spread.span > 1 && `spread over ${spread.span} packets`,
    brokenObjects > 0 && counted(brokenObjects, 'broken object'),
  ];
  return [
    stream.number,
    stream.media,
    stream.codec ?? '-',
    width !== undefined
      ? `${width}x${height}`
      : sampleRateHz !== undefined
        ? `${sampleRateHz} Hz, ${counted(channels, 'channel')}`
        : '-',
    formatDuration(stream.startMs),
    formatDuration(stream.durationMs),
    stream.objects,
    stream.keyframes,
    formatBitrate(stream.bitrate),
    notes.filter(Boolean).join('; '),
  ];
}

import type { StandardStreamReport } from '../../../src/inspect/draft/report.js';
import type { RecordingReport } from '../../../src/inspect/report.js';
import { counted, shortened } from '../../../src/text.js';
import { formatBitrate, formatDuration } from '../../settings/units.js';
import { facts, section } from '../terminal.js';

/** What a draft header has besides RTP. */
export function showDraftObjects(report: RecordingReport): string[] {
  const { standardStreams = [], markers = [], exclusions = [], priorities = [], layers = [] } = report;
  const ranked = priorities.map(({ stream, mandatory }) => `${stream}${mandatory ? ' (mandatory)' : ''}`);
  return [
    ...standardStreams.flatMap((stream) => section(`Stream ${stream.number}: ${stream.media}`, streamLines(stream))),
    ...section(
      'Markers',
      markers.map(({ timeMs, text }) => timed(timeMs, text)),
    ),
    ...section('Alternatives', [
      ...exclusions.map(({ reason, streams }) => `streams ${streams.join(', ')}, by ${reason}`),
      ...(ranked.length > 0 ? [`priority: ${ranked.join(', ')}`] : []),
    ]),
    ...layers.flatMap((bands) =>
      section(
        'Layers',
        bands.map(
          ({ stream, dependsOn }) => `stream ${stream}${dependsOn.length > 0 ? ` needs ${dependsOn.join(', ')}` : ''}`,
        ),
      ),
    ),
  ];
}

function streamLines(stream: StandardStreamReport): string[] {
  const { objects, keyframes, bitrate, startMs, durationMs } = stream;
  return [
    ...facts([
      ['Name', stream.name],
      ['Language', stream.language],
      ['MIME type', stream.mimeType],
      ['Time', `${formatDuration(durationMs)} from ${formatDuration(startMs)}`],
      ['Data', `${counted(objects, 'object')}, ${counted(keyframes, 'clean point')}, ${formatBitrate(bitrate)}`],
      ...Object.entries(stream.format).map(([name, value]) => [name, textOf(value)] as const),
      ['Warning', stream.damage],
    ]),
    ...stream.content.map(({ timeMs, value }) => timed(timeMs, textOf(value))),
  ];
}

const timed = (timeMs: number, text: string): string => `${formatDuration(timeMs).padStart(9)}  ${text}`;

const textOf = (value: unknown): string => shortened(typeof value === 'string' ? value : JSON.stringify(value), 200);

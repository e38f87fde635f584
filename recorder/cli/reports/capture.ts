import type { CaptureReport } from '../../../src/inspect/capture.js';
import { describeContents } from '../../../src/pcap/contents.js';
import { counted, formatSsrc } from '../../../src/text.js';
import { describeCounts } from '../../input/drop-logger.js';
import { formatDuration } from '../../settings/units.js';
import { facts, table } from '../terminal.js';

export function showCapture(report: CaptureReport): string[] {
  const rows = report.sources.map(({ from, to, channel, ssrc, payloadTypes, packets, lost, jitterMs }) => [
    from,
    channel ? `${to} (${channel})` : to,
    formatSsrc(ssrc),
    payloadTypes.map(({ payloadType, format }) => `${payloadType} ${format}`).join(', '),
    packets,
    lost,
    ...[jitterMs?.mean, jitterMs?.max].map((value) => (value === undefined ? '-' : `${value.toFixed(3)} ms`)),
  ]);
  return [
    ...facts([
      ['Format', `${report.format}${report.gzipped ? ', gzipped' : ''}, ${counted(report.frames, 'frame')}`],
      ['Started', report.startTime],
      ['Duration', formatDuration(report.durationMs)],
      ['Left out', describeCounts(report.skipped).join('; ')],
      ...report.warnings.map((warning) => ['Warning', warning] as const),
    ]),
    '',
    ...(rows.length > 0
      ? table(['From', 'To', 'SSRC', 'Payload types', '>Packets', '>Lost', '>Jitter', '>Max jitter'], rows)
      : [report.contents.length > 0 ? `No RTP. It holds ${describeContents(report.contents)}.` : 'No RTP.']),
  ];
}

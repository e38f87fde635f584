import { formatEndpoint } from '../../src/address.js';
import type { RecordingReport, SourceReport, StreamReport } from '../../src/inspect/report.js';
import { formatSsrc } from '../../src/text.js';
import { formatBitrate, formatBytes, formatDuration } from '../units.js';
import { describeCounts } from '../watchman.js';
import { table } from './terminal.js';

/** Labelled lines. Those without a value are left out. */
export function facts(pairs: readonly (readonly [string, string | null | undefined])[]): string[] {
  return pairs.flatMap(([label, value]) => (value ? [`${label.padEnd(12)} ${value}`] : []));
}

export function showRecording(report: RecordingReport): string[] {
  const { sessions, streams, sources } = report;
  const format = report.format === 'live' ? 'draft, not finalized' : report.format;
  const sessionName = (index: number): string => {
    const session = sessions[index];
    return session?.port ? formatEndpoint(session) : `#${index}`;
  };
  return [
    ...facts([
      ['Title', report.title],
      ['Description', report.description],
      ['Format', `${format}, ${report.mode} mode, ${formatBytes(report.bytes)}`],
      ['Started', report.startTime],
      ['Duration', formatDuration(report.durationMs)],
      ['Not recorded', describeCounts(report.skipped).join('; ')],
      ...report.warnings.map((warning) => ['Warning', warning] as const),
    ]),
    '',
    ...table(
      ['>Stream', 'Session', 'SSRC', '>PT', 'Codec', '>Start', '>Duration', '>Packets', '>Bit rate', '>Skew', 'Notes'],
      streams.map((stream) => [stream.number, sessionName(stream.session), ...streamCells(stream)]),
    ),
    '',
    ...table(
      ['Source', 'From', '>Lost', '>Duplicates', '>Reordered', '>Late', '>Jitter', '>Max jitter'],
      sources.filter(({ packets }) => packets > 0).map(sourceCells),
    ),
    ...sources.flatMap(sdesLines),
  ];
}

function streamCells(stream: StreamReport): (string | number)[] {
  const notes = [stream.encrypted && 'encrypted', stream.contributor && "copy of a mixer's"];
  return [
    formatSsrc(stream.ssrc),
    stream.payloadType,
    [stream.codec ?? 'unknown', stream.clockRateHz, stream.channels].filter(Boolean).join('/'),
    formatDuration(stream.startMs),
    formatDuration(stream.durationMs),
    stream.packets,
    formatBitrate(stream.bitrate),
    `${stream.skewPpm} ppm`,
    notes.filter(Boolean).join('; '),
  ];
}

function sourceCells({
  ssrc,
  from,
  packets,
  lost,
  duplicates,
  reordered,
  late,
  jitterMs,
}: SourceReport): (string | number)[] {
  const inMs = (value: number | undefined): string => (value === undefined ? '-' : `${value.toFixed(3)} ms`);
  const loss = `${lost} (${((100 * lost) / (packets + lost)).toFixed(1)}%)`;
  return [formatSsrc(ssrc), from ?? '-', loss, duplicates, reordered, late, inMs(jitterMs?.mean), inMs(jitterMs?.max)];
}

function sdesLines({ ssrc, sdes, sdesChanges }: SourceReport): string[] {
  const lines = [
    ...Object.entries(sdes).map(([name, value]) => `  ${name.padEnd(5)} ${value}`),
    ...sdesChanges.map(({ timeMs, name, value }) => `  ${name.padEnd(5)} ${value} (from ${formatDuration(timeMs)})`),
  ];
  return lines.length > 0 ? ['', `SDES of ${formatSsrc(ssrc)}`, ...lines] : [];
}

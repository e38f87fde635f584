import { formatEndpoint } from '../../src/address.js';
import { sum } from '../../src/collections.js';
import type { RecordingReport, SourceReport, StreamReport } from '../../src/inspect/report.js';
import { eventText } from '../../src/media/events.js';
import { formatSsrc } from '../../src/text.js';
import { formatBitrate, formatBytes, formatDuration } from '../base/units.js';
import { describeCounts } from '../receive/watchman.js';
import { facts, section, table } from './terminal.js';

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
      ['>Stream', 'Session', 'SSRC', '>PT', 'Codec', '>Start', '>Duration', '>Packets', '>Bit rate', '>Skew', 'Plays'],
      streams.map((stream) => [stream.number, sessionName(stream.session), ...streamCells(stream)]),
    ),
    '',
    ...table(
      ['Source', 'From', '>Lost', '>Duplicates', '>Reordered', '>Late', '>Repaired', '>Jitter', '>Max jitter'],
      sources.filter(({ packets }) => packets > 0).map(sourceCells),
    ),
    ...sources.flatMap(sdesLines),
    ...section(
      'Events',
      report.events.map((event) => `${formatDuration(event.timeMs).padStart(9)}  ${eventText(event)}`),
    ),
  ];
}

function streamCells(stream: StreamReport): (string | number)[] {
  return [
    formatSsrc(stream.ssrc),
    stream.payloadType,
    [stream.codec ?? 'unknown', stream.clockRateHz, stream.channels].filter(Boolean).join('/'),
    formatDuration(stream.startMs),
    formatDuration(stream.durationMs),
    stream.packets,
    formatBitrate(stream.bitrate),
    `${stream.skewPpm} ppm`,
    stream.playsAs ? `as stream ${stream.playsAs}` : `no: ${stream.whyNotPlayed}`,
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
  repaired,
  jitterMs,
}: SourceReport): (string | number)[] {
  const inMs = (value: number | undefined): string => (value === undefined ? '-' : `${value.toFixed(3)} ms`);
  const loss = `${lost} (${((100 * lost) / (packets + lost)).toFixed(1)}%)`;
  return [
    formatSsrc(ssrc),
    from ?? '-',
    loss,
    duplicates,
    reordered,
    late,
    sum(Object.values(repaired), Number),
    inMs(jitterMs?.mean),
    inMs(jitterMs?.max),
  ];
}

function sdesLines({ ssrc, sdes, sdesChanges }: SourceReport): string[] {
  const lines = [
    ...Object.entries(sdes).map(([name, value]) => `${name.padEnd(5)} ${value}`),
    ...sdesChanges.map(({ timeMs, name, value }) => `${name.padEnd(5)} ${value} (from ${formatDuration(timeMs)})`),
  ];
  return section(`SDES of ${formatSsrc(ssrc)}`, lines);
}

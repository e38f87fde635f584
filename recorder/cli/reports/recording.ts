import { formatEndpoint } from '../../../src/address.js';
import { type Call, callEventText, partyLabel } from '../../../src/call.js';
import { sum } from '../../../src/collections.js';
import type { Correction } from '../../../src/event.js';
import { eventText } from '../../../src/frames/events.js';
import type { MixReport, RecordingReport, SourceReport, StreamReport } from '../../../src/inspect/report.js';
import { formatSsrc } from '../../../src/text.js';
import { describeCounts } from '../../input/drop-logger.js';
import { formatBitrate, formatBytes, formatDuration } from '../../settings/units.js';
import { facts, section, table } from '../terminal.js';
import { showDraftObjects } from './draft.js';

export function showRecording(report: RecordingReport): string[] {
  const { sessions, streams, sources } = report;
  const format = report.format === 'live' ? 'draft, not finalized' : report.format;
  const sessionName = (index: number): string => {
    const session = sessions[index];
    return session?.port ? formatEndpoint(session) : `#${index}`;
  };
  const rtpTables = [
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
  ];
  return [
    ...facts([
      ['Title', report.title],
      ['Description', report.description],
      ['Format', `${format}, ${report.mode} mode, ${formatBytes(report.bytes)}`],
      ['Clock', report.clock === 'auto' ? undefined : report.clock],
      ['Mix', report.mix && mixText(report.mix)],
      ['Started', report.startTime],
      ['Duration', formatDuration(report.durationMs)],
      ['Not recorded', describeCounts(report.skipped).join('; ')],
      ...report.warnings.map((warning) => ['Warning', warning] as const),
    ]),
    ...(report.call ? section('Call', callLines(report.call, sources)) : []),
    ...(streams.length === 0 && report.standardStreams ? [] : rtpTables),
    ...showDraftObjects(report),
    ...sources.flatMap(sdesLines),
    ...section(
      'Events',
      report.events.map((event) => `${formatDuration(event.timeMs).padStart(9)}  ${eventText(event)}`),
    ),
    ...section(
      'Rotation',
      streams.flatMap(({ number, rotation = [] }) =>
        rotation.map(
          ({ timeMs, degrees }) => `${formatDuration(timeMs).padStart(9)}  stream ${number}: ${degrees}° clockwise`,
        ),
      ),
    ),
    ...section('Corrections', report.corrections.map(correctionLine)),
  ];
}

function callLines(call: Call, sources: readonly SourceReport[]): string[] {
  const dateOf = (timeMs: number | null): string | null => (timeMs === null ? null : new Date(timeMs).toJSON());
  const parties = call.parties.map((party, place) => {
    const ssrcs = new Set(sources.filter((source) => source.party === place).map(({ ssrc }) => formatSsrc(ssrc)));
    const names = new Set([partyLabel(party, place), party.uri, ...ssrcs]);
    return [['Caller', 'Callee'][place] ?? 'Party', [...names].filter(Boolean).join(', ')] as const;
  });
  return facts([
    ['Call-ID', call.id],
    ['Session ID', call.sessionId],
    ...parties,
    ['Started', dateOf(call.startedMs)],
    ['Answered', dateOf(call.answeredMs)],
    ...call.events.map((event) => ['Event', `${dateOf(event.timeMs)}  ${callEventText(event)}`] as const),
    ['Ended', [dateOf(call.endedMs), call.endReason].filter(Boolean).join('  ')],
  ]);
}

function mixText(mix: MixReport): string {
  const places = { left: 'on the left', right: 'on the right', both: 'in the middle' };
  const voices = (['left', 'right', 'both'] as const)
    .filter((pan) => mix[pan].length > 0)
    .map((pan) => `stream${mix[pan].length > 1 ? 's' : ''} ${mix[pan].join(', ')} ${places[pan]}`);
  return `plays as stream ${mix.playsAs}, ${mix.codec}/${mix.sampleRateHz}/${mix.channels}: ${voices.join('; ')}`;
}

function correctionLine({ timeMs, kind, ssrc, amountMs, speed }: Correction): string {
  const amount = formatDuration(Math.abs(amountMs ?? 0));
  const ppm = Math.round(((speed ?? 1) - 1) * 1e6);
  const times = Number((speed ?? 1).toPrecision(4));
  const text = {
    step: `its timestamps step ${(amountMs ?? 0) < 0 ? 'back' : 'forward'} ${amount}; the step is closed`,
    pause: `it pauses for ${amount}, which its timestamps do not show; that is a gap`,
    rate: `its timestamps run ${Math.abs(ppm) < 10_000 ? `${Math.abs(ppm)} ppm ${ppm < 0 ? 'slow' : 'fast'}` : `at ${times} times their rate`}`,
    arrival: `it came at ${times} times real time; its own times are kept`,
    sync: `it is delayed by ${amount}, to match its participant's other media`,
  }[kind];
  return `${formatDuration(timeMs).padStart(9)}  ${formatSsrc(ssrc)}: ${text}`;
}

function streamCells(stream: StreamReport): (string | number)[] {
  return [
    formatSsrc(stream.ssrc),
    stream.payloadType,
    [stream.codec ?? 'unknown', stream.clockRateHz, stream.channels].filter(Boolean).join('/') +
      (stream.guessed ? ' (guessed)' : ''),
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

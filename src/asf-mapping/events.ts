/** What happened in a recording, and the markers that both formats make of it. */
import { type Call, callEventText } from '../call.js';
import { groupBy } from '../collections.js';
import type { RecordingEvent } from '../event.js';
import type { SdesName } from '../rtp/rtcp.js';
import { formatSsrc } from '../text.js';
import { callOf, type SourceParty } from './call-records.js';
import { GAP_COMMAND_TYPE } from './format.js';
import type { RecordingMetadata, ScriptCommand } from './metadata.js';

/** Whoever still sends this close to the end has not left. */
const END_US = 2e6;

export interface Marker {
  timeMs: number;
  text: string;
}

export interface Sender {
  session: number;
  ssrc: number;
  party: SourceParty | undefined;
  sdes: ReadonlyMap<SdesName, string>;
}

/** When a source was heard. */
export interface Presence {
  source: Sender;
  firstUs: number;
  lastUs: number;
  byeUs: number | undefined;
}

export function labelOf({ party, sdes, ssrc }: Sender): string {
  return party?.label || sdes.get('NAME') || sdes.get('CNAME') || `SSRC ${formatSsrc(ssrc)}`;
}

export function eventText({ kind, text }: RecordingEvent): string {
  return kind === 'digit' ? `DTMF ${text}` : kind === 'gap' ? `Gap: ${text}` : `${text} ${kind}s`;
}

export function eventOf(
  kind: RecordingEvent['kind'],
  timeUs: number,
  source: Sender,
  text: string = labelOf(source),
): RecordingEvent {
  return { timeMs: Math.max(0, Math.round(timeUs / 1000)), kind, session: source.session, ssrc: source.ssrc, text };
}

/** Who joined and left. Sources of one party or CNAME are one participant while they overlap. */
export function presenceEvents(presences: readonly Presence[], endUs: number): RecordingEvent[] {
  const participants = groupBy(presences, ({ source }) => source.party?.place ?? source.sdes.get('CNAME') ?? source);
  return [...participants.values()]
    .flatMap(staysOf)
    .flatMap(({ source, firstUs, untilUs, saidBye }) => [
      eventOf('join', firstUs, source),
      ...(saidBye || untilUs < endUs - END_US ? [eventOf('leave', untilUs, source)] : []),
    ]);
}

export function gapEvents(commands: readonly ScriptCommand[]): RecordingEvent[] {
  return commands
    .filter(({ type }) => type === GAP_COMMAND_TYPE)
    .map(({ timeMs, command }) => ({ timeMs, kind: 'gap', session: null, ssrc: null, text: command }));
}

export function markersOf(metadata: RecordingMetadata, events: readonly RecordingEvent[]): Marker[] {
  const call = callOf(metadata);
  const endMs = metadata.own('cut') === undefined ? Infinity : (metadata.file?.playDurationMs ?? 0);
  return [
    ...events.map((event) => ({ timeMs: event.timeMs, text: eventText(event) })),
    ...(call ? callMarkers(call, metadata.startUs / 1000).filter(({ timeMs }) => timeMs <= endMs) : []),
  ].sort((a, b) => a.timeMs - b.timeMs);
}

interface Stay {
  /** The first to join. */
  source: Sender;
  firstUs: number;
  untilUs: number;
  saidBye: boolean;
}

function staysOf(presences: readonly Presence[]): Stay[] {
  const stays: Stay[] = [];
  for (const { source, firstUs, lastUs, byeUs } of presences) {
    if (firstUs === Infinity) continue;
    const saidBye = byeUs !== undefined && byeUs >= lastUs - END_US;
    const untilUs = Math.max(lastUs, saidBye ? byeUs : 0);
    const stay = stays.at(-1);
    if (!stay || firstUs > stay.untilUs + END_US) stays.push({ source, firstUs, untilUs, saidBye });
    else if (untilUs >= stay.untilUs) Object.assign(stay, { untilUs, saidBye });
  }
  return stays;
}

/** In the time of a file that starts at `startMs`. What happened in an earlier segment is left out. */
function callMarkers(call: Call, startMs: number): Marker[] {
  const { answeredMs, endedMs, endReason, events } = call;
  return [
    ...(answeredMs === null ? [] : [{ timeMs: answeredMs, text: 'Answered' }]),
    ...events.map((event) => ({ timeMs: event.timeMs, text: callEventText(event) })),
    ...(endedMs === null ? [] : [{ timeMs: endedMs, text: `Ended: ${endReason}` }]),
  ]
    .map(({ timeMs, text }) => ({ timeMs: Math.round(timeMs - startMs), text }))
    .filter(({ timeMs }) => timeMs >= -MAX_LEAD_MS)
    .map(({ timeMs, text }) => ({ timeMs: Math.max(0, timeMs), text }));
}

/** A file starts with its first packet, which comes just after the answer. */
const MAX_LEAD_MS = 2000;

/** A recording's call: its facts, and its holds and pauses. */
import type { Call, CallEvent } from '../../../src/call.js';
import type { DetailedReport } from '../../http/reader-worker.js';
import { box, card, el, quoted, svg } from '../dom.js';
import { clock, dateTime } from '../format.js';
import { partyName, roleOf } from './parties.js';

/** Its times are from the start of the recording. */
interface Span {
  kind: 'hold' | 'pause';
  text: string;
  fromMs: number;
  toMs: number;
}

const EVENT_NAMES: Record<CallEvent['kind'], string> = {
  hold: 'On hold',
  resume: 'Off hold',
  transfer: 'Transferred',
  pause: 'Recording paused',
  unpause: 'Recording resumed',
  digits: 'Digits left out',
};
const SPAN_NAMES = { hold: 'On hold', pause: 'Not recorded' } as const;
const BAND_HEIGHT = 12;

/** A call can begin before its first packet. */
const timeIn = ({ startTime }: DetailedReport, timeMs: number): number => Math.max(0, timeMs - Date.parse(startTime));

/** One that never ended lasts until the call does. Both parties may hold at once. */
function spansOf(call: Call, report: DetailedReport): Span[] {
  const endMs = call.endedMs === null ? report.durationMs : timeIn(report, call.endedMs);
  const [spans, open]: [Span[], Set<Span>] = [[], new Set()];
  for (const { kind, text, timeMs } of call.events) {
    const atMs = timeIn(report, timeMs);
    if (kind === 'hold' || kind === 'pause') {
      const span = { kind, text, fromMs: atMs, toMs: Math.max(atMs, endMs) };
      spans.push(span);
      open.add(span);
    } else if (kind === 'resume' || kind === 'unpause') {
      const begun = [...open].filter((span) => span.kind === (kind === 'resume' ? 'hold' : 'pause'));
      const own = begun.filter((span) => span.text === text);
      for (const span of own.length > 0 ? own : begun) {
        span.toMs = atMs;
        open.delete(span);
      }
    }
  }
  // A later segment of a call also knows of the holds and pauses that ended before it.
  return spans.filter((span) => span.toMs > 0);
}

const rangeOf = ({ fromMs, toMs }: Span): string => `${clock(fromMs)}–${clock(toMs)}`;

function byKind(spans: Span[]): [name: string, spans: Span[]][] {
  return Object.entries(SPAN_NAMES).flatMap(([kind, name]) => {
    const own = spans.filter((span) => span.kind === kind);
    return own.length > 0 ? [[name, own] as [string, Span[]]] : [];
  });
}

export function callEvents(call: Call, report: DetailedReport): { timeMs: number; who: string; what: string }[] {
  return call.events.map(({ timeMs, kind, text }) => ({
    timeMs: timeIn(report, timeMs),
    who: text,
    what: EVENT_NAMES[kind],
  }));
}

export function callCard(call: Call, report: DetailedReport): HTMLElement {
  const { id, parties, startedMs, answeredMs, endedMs, endReason } = call;
  const facts = [
    ...parties.map((party, index) => [roleOf(index), partyName(party)]),
    ['Started', dateTime(startedMs)],
    ['Answered', answeredMs === null ? 'No' : `After ${clock(Math.max(0, answeredMs - startedMs))}`],
    ['Ended', [endedMs !== null && dateTime(endedMs), endReason].filter(Boolean).join(': ')],
    ...byKind(spansOf(call, report)).map(([name, spans]) => [name, spans.map(rangeOf).join(', ')]),
    ['Call-ID', id],
  ];
  const items = facts.map(([name, value]) => value && box('', el('dt', {}, name), el('dd', {}, quoted(value))));
  return card('Call', el('dl', { className: 'facts' }, ...items));
}

/** A lane of the timeline for its holds, and one for its pauses, if it has any. */
export function callLanes(call: Call, report: DetailedReport): HTMLElement[] {
  const percent = (timeMs: number): string => `${(100 * Math.max(0, timeMs)) / Math.max(1, report.durationMs)}%`;
  return byKind(spansOf(call, report)).map(([name, spans]) => {
    const bands = spans.map(({ kind, fromMs, toMs }) =>
      svg('rect', { class: kind, x: percent(fromMs), width: percent(toMs - fromMs), height: BAND_HEIGHT }),
    );
    const label = `${name}: ${spans.map(rangeOf).join(', ')}`;
    const picture = svg('svg', { height: BAND_HEIGHT, role: 'img', 'aria-label': label }, ...bands);
    return box('lane', el('span', { className: 'muted' }, name), picture);
  });
}

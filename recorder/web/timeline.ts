/** A recording over time: a lane for each participant, and plots of loss and jitter. */
import type { SourceCurves } from '../../src/inspect/curves.js';
import type { DetailedReport } from '../http/reader-worker.js';
import { box, card, el, muted, quoted, svg } from './dom.js';
import { clock, lossPercent } from './format.js';
import { type Participant, sourceKey } from './participants.js';
import { colourOf, MAX_CURVES, Plot, swatch } from './plot.js';

const BAR = { height: 12, gap: 3 } as const;
const DIGITS_HEIGHT = 14;
const MAX_LANES = 200;

/** The stretches of steps for which a value is above 0, each as its first step and its length. */
function runsOf(values: readonly number[]): [number, number][] {
  const runs: [number, number][] = [];
  for (const [step, value] of values.entries()) {
    const last = runs.at(-1);
    if (value > 0 && last && last[0] + last[1] === step) last[1]++;
    else if (value > 0) runs.push([step, 1]);
  }
  return runs;
}

function laneOf(participant: Participant, own: SourceCurves[], report: DetailedReport): HTMLElement {
  const percent = (timeMs: number): string => `${(100 * timeMs) / Math.max(1, report.durationMs)}%`;
  const keys = new Set(participant.sources.map(sourceKey));
  const digits = report.events.filter((event) => event.kind === 'digit' && keys.has(sourceKey(event)));
  const sessions = [...new Set(own.map(({ session }) => session))];
  const top = digits.length > 0 ? DIGITS_HEIGHT : 0;
  const bars = own.flatMap(({ session, packets, lost }) => {
    const y = top + sessions.indexOf(session) * (BAR.height + BAR.gap);
    const bar = ([step, steps]: [number, number], look: Record<string, string>): SVGElement => {
      const [x, width] = [percent(step * report.curves.stepMs), percent(steps * report.curves.stepMs)];
      return svg('rect', { x, y, width, height: BAR.height, ...look });
    };
    return [
      ...runsOf(packets).map((run) => bar(run, { fill: colourOf(participant.index) })),
      ...runsOf(lost).map((run) => bar(run, { class: 'lost' })),
    ];
  });
  const labels = digits.map(({ timeMs, text }) => svg('text', { x: percent(timeMs), y: DIGITS_HEIGHT - 3 }, text));
  const startMs = Math.min(...participant.streams.map((stream) => stream.startMs));
  const endMs = Math.max(...participant.streams.map((stream) => stream.startMs + stream.durationMs));
  const height = top + Math.max(1, sessions.length) * (BAR.height + BAR.gap) - BAR.gap;
  const picture = svg('svg', { height, role: 'img', 'aria-label': `Sent from ${clock(startMs)} to ${clock(endMs)}` });
  picture.append(...bars, ...labels);
  return box('lane', el('span', {}, swatch(participant.index), quoted(participant.name)), picture);
}

export function timelineCard(report: DetailedReport, participants: Participant[], signal: AbortSignal): HTMLElement {
  const { stepMs, sources } = report.curves;
  const byKey = new Map(sources.map((curves) => [sourceKey(curves), curves]));
  const curvesOf = (each: Participant): SourceCurves[] =>
    each.sources.flatMap((source) => byKey.get(sourceKey(source)) ?? []);
  const steps = [...(sources[0]?.packets.keys() ?? [])];
  const plot = (title: string, valueAt: (own: SourceCurves[], step: number) => number): HTMLElement => {
    const drawn = new Plot(title, (seconds) => clock(1000 * seconds));
    const curves = participants.slice(0, MAX_CURVES).map((participant) => {
      const own = curvesOf(participant);
      const values = steps.map((step) => (own.some(({ packets }) => packets[step]) ? valueAt(own, step) : null));
      return { colour: participant.index, values };
    });
    drawn.draw(
      steps.map((step) => (step * stepMs) / 1000),
      curves,
    );
    signal.addEventListener('abort', () => drawn.close());
    return drawn.element;
  };
  const total = (own: SourceCurves[], name: 'lost' | 'packets', step: number): number =>
    own.reduce((sum, curves) => sum + (curves[name][step] ?? 0), 0);
  const ticks = [0, 1, 2, 3, 4].map((quarter) => el('span', {}, clock((quarter * report.durationMs) / 4)));
  return card(
    'Timeline',
    box('scroll', ...participants.slice(0, MAX_LANES).map((each) => laneOf(each, curvesOf(each), report))),
    box('lane', el('span', { className: 'muted' }, 'Red marks loss'), box('ticks', ...ticks)),
    box(
      'columns',
      plot('Loss, %', (own, step) => lossPercent(total(own, 'lost', step), total(own, 'packets', step))),
      plot('Jitter, ms', (own, step) => Math.max(...own.map(({ jitterMs }) => jitterMs[step] ?? 0))),
    ),
    participants.length > MAX_CURVES &&
      muted(
        `Of ${participants.length} participants, up to ${MAX_LANES} have a lane, and the first ${MAX_CURVES} are plotted.`,
      ),
  );
}

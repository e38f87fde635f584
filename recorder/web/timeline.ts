/** A recording over time: a lane for each participant, and plots of loss and jitter. */
import type { SourceCurves } from '../../src/inspect/curves.js';
import type { Waveforms } from '../../src/inspect/waveform.js';
import type { DetailedReport } from '../http/reader-worker.js';
import { callLanes } from './calls/call.js';
import { box, card, el, muted, quoted, svg } from './dom.js';
import { clock, lossPercent } from './format.js';
import { type Participant, sourceKey } from './participants.js';
import { colourOf, MAX_CURVES, Plot, swatch } from './plot.js';

const BAR = { height: 10, voiceHeight: 36, lossHeight: 5, gap: 3 } as const;
/** A waveform is scaled to fill its lane, unless it is quieter than this, so that noise does not look like speech. */
const MIN_FULL_SCALE = 0.1;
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

/** An outline in which x counts steps, and y goes from -1 to 1. */
function outlineOf(peaks: readonly number[]): string {
  const scale = Math.max(MIN_FULL_SCALE, ...peaks);
  const heights = peaks.map((peak) => (peak / scale).toFixed(2));
  return `M0 0${heights.map((y) => `V-${y}h1`).join('')}${heights.reduceRight((path, y) => `${path}V${y}h-1`, '')}Z`;
}

function laneOf(
  participant: Participant,
  own: SourceCurves[],
  report: DetailedReport,
  waveforms?: Waveforms,
): HTMLElement {
  const percent = (timeMs: number): string => `${(100 * timeMs) / Math.max(1, report.durationMs)}%`;
  const keys = new Set(participant.sources.map(sourceKey));
  const digits = report.events.filter((event) => event.kind === 'digit' && keys.has(sourceKey(event)));
  const sessions = [...new Set(own.map(({ session }) => session))];
  const top = digits.length > 0 ? DIGITS_HEIGHT : 0;
  const heights = sessions.map((session) =>
    participant.streams.some((each) => each.session === session && each.media === 'audio')
      ? BAR.voiceHeight
      : BAR.height,
  );
  const topOf = (row: number): number => heights.slice(0, row).reduce((y, height) => y + height + BAR.gap, top);
  const fill = colourOf(participant.index);
  const bars = own.flatMap((curves) => {
    const row = sessions.indexOf(curves.session);
    const [y, height] = [topOf(row), heights[row] as number];
    const bar = ([step, steps]: [number, number], look: Record<string, string | number>): SVGElement => {
      const [x, width] = [percent(step * report.curves.stepMs), percent(steps * report.curves.stepMs)];
      return svg('rect', { x, y, width, height, ...look });
    };
    const peaks = waveforms?.sources.find((each) => sourceKey(each) === sourceKey(curves))?.peaks;
    const viewBox = `0 -1.1 ${Math.max(1, report.durationMs) / (waveforms?.stepMs ?? 1)} 2.2`;
    const frame = { y, height, viewBox, preserveAspectRatio: 'none' };
    const loss = { class: 'lost', y: y + height - BAR.lossHeight, height: BAR.lossHeight };
    return [
      ...runsOf(curves.packets).map((run) => bar(run, { fill, opacity: peaks ? 0.16 : 0.55 })),
      ...(peaks ? [svg('svg', frame, svg('path', { class: 'waveform', fill, d: outlineOf(peaks) }))] : []),
      ...runsOf(curves.lost).map((run) => bar(run, loss)),
    ];
  });
  const labels = digits.map(({ timeMs, text }) => svg('text', { x: percent(timeMs), y: DIGITS_HEIGHT - 3 }, text));
  const startMs = Math.min(...participant.streams.map((stream) => stream.startMs));
  const endMs = Math.max(...participant.streams.map((stream) => stream.startMs + stream.durationMs));
  const height = Math.max(BAR.height, topOf(sessions.length) - BAR.gap);
  const picture = svg('svg', { height, role: 'img', 'aria-label': `Sent from ${clock(startMs)} to ${clock(endMs)}` });
  picture.append(...bars, ...labels);
  return box(
    'lane',
    el('span', { title: participant.name }, swatch(participant.index), quoted(participant.name)),
    picture,
  );
}

/** `overlay` is laid over the lanes. */
export function timelineCard(
  report: DetailedReport,
  participants: Participant[],
  overlay: HTMLElement,
  signal: AbortSignal,
): { element: HTMLElement; showWaveforms(waveforms: Waveforms): void } {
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
  const lanes = box('');
  const { call } = report;
  const draw = (waveforms?: Waveforms): void =>
    lanes.replaceChildren(
      ...participants.slice(0, MAX_LANES).map((each) => laneOf(each, curvesOf(each), report, waveforms)),
      ...(call ? callLanes(call, report) : []),
    );
  draw();
  const element = card(
    'Timeline',
    box('scroll', box('lanes', lanes, overlay)),
    box('lane', el('span'), box('ticks', ...ticks)),
    el(
      'p',
      { className: 'muted hint' },
      'Click to seek. Drag, or use Shift and the arrow keys, to select a range. Red marks loss.',
    ),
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
  return { element, showWaveforms: draw };
}

import { el } from './dom.js';
import uPlot from './uplot.js';

/** Colour-blind users can tell these apart, on a light and on a dark page. Red is reserved for loss. */
const COLOURS = ['#2f7ed8', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#8c6bb1', '#a6761d', '#7f8c8d'];
export const MAX_CURVES = COLOURS.length;

export const colourOf = (index: number): string => COLOURS[index % COLOURS.length] as string;

export function swatch(index: number): HTMLElement {
  const element = el('span', { className: 'swatch' });
  element.style.background = colourOf(index);
  return element;
}

export interface Curve {
  colour: number;
  values: (number | null)[];
}

const HEIGHT = 130;
const AXIS = {
  stroke: '#7b8494',
  grid: { stroke: '#7b849433', width: 1 },
  ticks: { show: false },
  font: '11px sans-serif',
};

/** A time-series plot that fills the width of its container. */
export class Plot {
  readonly element: HTMLElement;
  readonly #plot: uPlot;
  readonly #observer: ResizeObserver;
  #colours = '';

  constructor(title: string, timeText: (seconds: number) => string) {
    const frame = el('div', { role: 'img', ariaLabel: `Plot: ${title}` });
    this.element = el('figure', {}, el('figcaption', {}, title), frame);
    this.#plot = new uPlot(
      {
        width: 300,
        height: HEIGHT,
        legend: { show: false },
        cursor: { show: false },
        scales: { x: { time: false }, y: { range: (_plot, _min, max) => [0, Math.max(1, 1.1 * max)] } },
        axes: [
          { ...AXIS, size: 24, incrs: TIME_STEPS, values: (_plot, ticks) => ticks.map(timeText) },
          { ...AXIS, size: 48, space: 24 },
        ],
        series: [{}],
      },
      [[]],
      frame,
    );
    this.#observer = new ResizeObserver(() => this.#plot.setSize({ width: frame.clientWidth, height: HEIGHT }));
    this.#observer.observe(frame);
  }

  draw(seconds: number[], curves: Curve[]): void {
    const plot = this.#plot;
    const colours = `${curves.map(({ colour }) => colour)}`;
    if (colours !== this.#colours) {
      while (plot.series.length > 1) plot.delSeries(1);
      for (const { colour } of curves)
        plot.addSeries({ stroke: colourOf(colour), width: 1.5, points: { show: false } });
      this.#colours = colours;
    }
    plot.setData([seconds, ...curves.map(({ values }) => values)]);
  }

  close(): void {
    this.#observer.disconnect();
    this.#plot.destroy();
  }
}

const TIME_STEPS = [1, 2, 5, 10, 15, 30]
  .flatMap((step) => [step, 60 * step, 3600 * step, 108_000 * step])
  .sort((a, b) => a - b);

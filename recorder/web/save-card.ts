/** Saving a recording, or a range of it. The server makes each file when it is first asked for. */
import type { DetailedReport } from '../http/reader-worker.js';
import { type Address, messageOf, prepareExport, routeOf } from './api.js';
import { type Download, downloadsOf } from './choices.js';
import { box, card, el, errorLine, field } from './dom.js';
import type { Range } from './scrubber.js';

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Only for drawing the range. The server judges the text when it is used. */
function durationMsOf(text: string): number | undefined {
  const terms = [...text.matchAll(/(\d+(?:\.\d+)?)(ms|s|m|h|d)/g)];
  if (terms.length === 0) return undefined;
  return terms.reduce((total, [, count, unit = '']) => total + Number(count) * (UNIT_MS[unit] ?? 0), 0);
}

function durationText(timeMs: number): string {
  const tenths = Math.round(timeMs / 100);
  const [hours, minutes] = [Math.floor(tenths / 36_000), Math.floor(tenths / 600) % 60];
  return `${hours ? `${hours}h` : ''}${minutes ? `${minutes}m` : ''}${(tenths % 600) / 10}s`;
}

export class SaveCard {
  readonly element: HTMLElement;
  onRange: (range: Range | undefined) => void = () => {};
  readonly #start = el('input', { className: 'short', placeholder: '0s' });
  readonly #end = el('input', { className: 'short', placeholder: 'the end' });

  constructor(address: Address, report: DetailedReport, rtspUrl: string | undefined) {
    const mix = el('input', { type: 'checkbox', checked: true });
    const hasVoices = report.exports.wav.length > 1;
    const [problem, status] = [errorLine(), el('p', { className: 'muted', role: 'status' })];
    const save = async ({ container, streams }: Download): Promise<void> => {
      [status.textContent, problem.textContent] = ['Preparing…', ''];
      try {
        const { url, warnings } = await prepareExport(address, {
          format: container,
          streams: `${streams.map(({ number }) => number)}`,
          ...this.query,
          ...(hasVoices && mix.checked && container !== 'ts' && { mix: 'all' }),
        });
        el('a', { href: url, download: '' }).click();
        status.textContent = warnings?.join('; ') ?? '';
      } catch (error) {
        [status.textContent, problem.textContent] = ['', messageOf(error)];
      }
    };
    const buttons = downloadsOf(report).map((download) => {
      const title = [...new Set(download.streams.map(({ codec }) => codec))].join(', ');
      return el('button', { title, onclick: () => save(download) }, download.container.toUpperCase());
    });
    this.#start.oninput = this.#end.oninput = () => {
      const [fromMs, toMs] = [durationMsOf(this.#start.value), durationMsOf(this.#end.value)];
      const isSet = fromMs !== undefined || toMs !== undefined;
      this.onRange(isSet ? { fromMs: fromMs ?? 0, toMs: toMs ?? report.durationMs } : undefined);
    };
    this.element = card(
      'Save',
      buttons.length > 0 &&
        box(
          'row',
          field('From', this.#start),
          field('To', this.#end),
          hasVoices && el('label', { className: 'check' }, mix, 'Mix the voices'),
        ),
      box('row level', ...buttons, el('a', { href: `api/recordings/${routeOf(address)}`, download: '' }, 'ASF, whole')),
      status,
      problem,
      rtspUrl !== undefined && el('p', {}, el('code', {}, rtspUrl)),
    );
  }

  /** The range, as an export's parameters. */
  get query(): Record<string, string> {
    return { start: this.#start.value, end: this.#end.value };
  }

  showRange(range: Range | undefined): void {
    this.#start.value = range ? durationText(range.fromMs) : '';
    this.#end.value = range ? durationText(range.toMs) : '';
  }
}

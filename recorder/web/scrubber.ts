/** The layer over the timeline's lanes that has the playhead and the selected range. */
import { box, el } from './dom.js';
import { clock } from './format.js';

export interface Range {
  fromMs: number;
  toMs: number;
}

/** A pointer that moves less than this has clicked. */
const DRAG_PIXELS = 6;
/** An arrow key moves by this share of the recording, within these bounds. A Page key moves ten times as far. */
const KEY_STEP = { share: 0.01, minMs: 1000, maxMs: 10_000 } as const;
const KEY_STEPS: Record<string, number> = {
  ArrowLeft: -1,
  ArrowDown: -1,
  ArrowRight: 1,
  ArrowUp: 1,
  PageDown: -10,
  PageUp: 10,
  Home: -Infinity,
  End: Infinity,
};

export class Scrubber {
  readonly #playhead = box('playhead');
  readonly #selection = box('selection');
  readonly element = el(
    'div',
    { className: 'scrubber', role: 'slider', tabIndex: 0, ariaLabel: 'Position', ariaValueMin: '0' },
    this.#selection,
    this.#playhead,
  );
  onSeek: (timeMs: number) => void = () => {};
  onRange: (range: Range | undefined) => void = () => {};
  readonly #durationMs: number;
  #timeMs = 0;
  #range: Range | undefined;
  #press: { x: number; isDrag: boolean; before: Range | undefined } | undefined;
  /** The ends of a selection that is being made by keyboard. */
  #keyed: { anchorMs: number; edgeMs: number } | undefined;

  constructor(durationMs: number) {
    this.#durationMs = Math.max(1, durationMs);
    const { element } = this;
    element.ariaValueMax = `${Math.round(durationMs / 1000)}`;
    element.onkeydown = (event) => this.#onKey(event);
    element.onpointerdown = ({ button, isPrimary, pointerId, clientX }) => {
      if (button !== 0 || !isPrimary) return;
      element.setPointerCapture(pointerId);
      [this.#press, this.#keyed] = [{ x: clientX, isDrag: false, before: this.#range }, undefined];
    };
    element.onpointermove = ({ clientX }) => {
      if (!this.#press) return;
      this.#press.isDrag ||= Math.abs(clientX - this.#press.x) >= DRAG_PIXELS;
      if (this.#press.isDrag) this.#select(this.#between(this.#timeAt(this.#press.x), this.#timeAt(clientX)));
    };
    element.onpointerup = ({ clientX }) => {
      if (!this.#press) return;
      const timeMs = this.#timeAt(this.#press.isDrag ? Math.min(this.#press.x, clientX) : clientX);
      const range = this.#range;
      if (!this.#press.isDrag && range && (timeMs < range.fromMs || timeMs > range.toMs)) this.#select(undefined);
      this.#press = undefined;
      this.onSeek(timeMs);
    };
    // The browser has taken the touch for scrolling.
    element.onpointercancel = () => {
      if (this.#press?.isDrag) this.#select(this.#press.before);
      this.#press = undefined;
    };
    this.showTime(0);
    this.showRange(undefined);
  }

  showTime(timeMs: number): void {
    this.#timeMs = this.#within(timeMs);
    this.#playhead.style.left = this.#percent(timeMs);
    this.element.ariaValueNow = `${Math.round(this.#timeMs / 1000)}`;
    this.element.ariaValueText = clock(this.#timeMs);
  }

  showRange(range: Range | undefined): void {
    this.#range = range;
    this.#selection.hidden = !range || range.toMs <= range.fromMs;
    if (!range) return;
    this.#selection.style.left = this.#percent(range.fromMs);
    this.#selection.style.right = this.#percent(this.#durationMs - range.toMs);
  }

  #onKey(event: KeyboardEvent): void {
    const steps = KEY_STEPS[event.key];
    if ((!steps && event.key !== 'Escape') || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const { share, minMs, maxMs } = KEY_STEP;
    const byMs = (steps ?? 0) * Math.min(maxMs, Math.max(minMs, share * this.#durationMs));
    if (steps && event.shiftKey) {
      const { anchorMs, edgeMs } = this.#keyed ?? { anchorMs: this.#timeMs, edgeMs: this.#timeMs };
      this.#keyed = { anchorMs, edgeMs: this.#within(edgeMs + byMs) };
      this.#select(this.#between(anchorMs, this.#keyed.edgeMs));
      return;
    }
    this.#keyed = undefined;
    if (steps) this.onSeek(this.#within(this.#timeMs + byMs));
    else this.#select(undefined);
  }

  #select(range: Range | undefined): void {
    this.showRange(range);
    this.onRange(range);
  }

  #between(aMs: number, bMs: number): Range | undefined {
    return aMs === bMs ? undefined : { fromMs: Math.min(aMs, bMs), toMs: Math.max(aMs, bMs) };
  }

  #timeAt(x: number): number {
    const { left, width } = this.element.getBoundingClientRect();
    return this.#within(((x - left) / width) * this.#durationMs);
  }

  #within(timeMs: number): number {
    return Math.min(this.#durationMs, Math.max(0, timeMs));
  }

  #percent(timeMs: number): string {
    return `${(100 * this.#within(timeMs)) / this.#durationMs}%`;
  }
}

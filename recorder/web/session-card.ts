/** One live session: its state, its participants, and their last minute. */

import type { SessionStatus, SourceStatus } from '../daemon/status.js';
import { messageOf, request } from './api.js';
import { box, el, errorLine, muted, quoted, table } from './dom.js';
import { dateTime, lossPercent, lossText, scaled, ssrcName } from './format.js';
import { sourceKey } from './participants.js';
import { Player } from './player.js';
import { MAX_CURVES, Plot, swatch } from './plot.js';

interface Sample {
  timeMs: number;
  sources: Map<string, SourceStatus>;
}

/** Computes a value from two readings of a source's counters, taken `seconds` apart. */
type Measure = (now: SourceStatus, before: SourceStatus, seconds: number) => number;

const bitrate: Measure = (now, before, seconds) => (8 * (now.bytes - before.bytes)) / seconds;
const MEASURES: [title: string, Measure][] = [
  ['Bit rate, kbit/s', (...readings) => bitrate(...readings) / 1000],
  ['Loss, %', (now, before) => lossPercent(now.lost - before.lost, now.packets - before.packets)],
  ['Jitter, ms', (now) => now.jitterMs],
];

const WINDOW_SECONDS = 60;
const SILENT_MS = 5000;
const MAX_ROWS = 100;
/** Video has a clock of 90 kHz. So has MPEG audio, and a transport stream may hold either. */
const VIDEO = /^(?!MPA\/).*\/90000/;
const AUDIO = /^(MPA|MP2T)\/|^(?!.*\/90000)/;

export class SessionCard {
  readonly element: HTMLElement;
  readonly #state = el('span');
  readonly #button = el('button');
  readonly #facts = muted();
  readonly #problem = errorLine();
  readonly #refusal = errorLine();
  readonly #table = table('Participants', ['Participant', 'Codec', 'Bit rate', 'Packets', 'Lost', 'Jitter']);
  readonly #plots = MEASURES.map(([title]) => new Plot(title, (seconds) => (seconds ? `${seconds} s` : 'now')));
  readonly #details = box('', box('columns', ...this.#plots.map(({ element }) => element)), this.#table.element);
  readonly #player: Player;
  readonly #listen = el('button', { onclick: () => this.#play(this.#listen) }, 'Listen');
  readonly #watch = el('button', { onclick: () => this.#play(this.#watch) }, 'Watch');
  /** The button that started the player. */
  #pressed: HTMLElement | undefined;
  #samples: Sample[] = [];
  #status: SessionStatus | undefined;

  constructor(name: string) {
    const recordings = el('a', { href: `#recordings?${new URLSearchParams({ session: name })}` }, 'Recordings');
    this.#player = new Player({ name, kind: 'live' });
    this.#button.onclick = () => this.#toggle(name);
    this.element = el(
      'section',
      { ariaLabel: name },
      box(
        'row level',
        el('h2', {}, quoted(name)),
        this.#state,
        recordings,
        box('row push', this.#listen, this.#watch, this.#button),
      ),
      this.#facts,
      this.#problem,
      this.#refusal,
      this.#player.element,
      this.#details,
    );
  }

  get isPlaying(): boolean {
    return this.#player.isOpen;
  }

  update(status: SessionStatus): void {
    if (status === this.#status) return;
    this.#showState(status);
    const timeMs = performance.now();
    this.#samples = this.#samples.filter((sample) => sample.timeMs > timeMs - 1000 * WINDOW_SECONDS);
    this.#samples.push({ timeMs, sources: new Map(status.sources.map((source) => [sourceKey(source), source])) });
    const isSilent = ({ idleMs }: SourceStatus): number => Number(idleMs > SILENT_MS);
    const sources = status.sources.toSorted((a, b) => isSilent(a) - isSilent(b)).slice(0, MAX_ROWS);
    this.#details.hidden = sources.length === 0;
    this.#table.fill(
      sources.map((source, i) => [
        el('span', {}, i < MAX_CURVES && swatch(i), quoted(source.name ?? ssrcName(source.ssrc))),
        source.codecs.join(', '),
        isSilent(source) ? 'silent' : scaled(this.#values(source, bitrate).at(-1) ?? 0, 'bit/s'),
        source.packets.toLocaleString('en'),
        lossText(source.lost, source.packets),
        `${source.jitterMs.toFixed(1)}\u00a0ms`,
      ]),
    );
    const seconds = [-WINDOW_SECONDS, ...this.#samples.map((sample) => (sample.timeMs - timeMs) / 1000)];
    for (const [i, [, measure]] of MEASURES.entries()) {
      const curves = sources
        .slice(0, MAX_CURVES)
        .map((source, colour) => ({ colour, values: [null, ...this.#values(source, measure)] }));
      this.#plots[i]?.draw(seconds, curves);
    }
  }

  close(): void {
    this.#player.close();
    for (const plot of this.#plots) plot.close();
    this.element.remove();
  }

  #values(source: SourceStatus, measure: Measure): (number | null)[] {
    return this.#samples.map(({ timeMs, sources }, i) => {
      const earlier = this.#samples[i - 1];
      const [now, before] = [sources.get(sourceKey(source)), earlier?.sources.get(sourceKey(source))];
      const goesOn = earlier && now && before && now.packets >= before.packets;
      return goesOn ? measure(now, before, (timeMs - earlier.timeMs) / 1000) : null;
    });
  }

  #showState(status: SessionStatus & { nodes?: string[] }): void {
    const { name, state, source, startsAt, file, error, sources } = status;
    this.#status = status;
    Object.assign(this.#state, { className: `state ${state}`, textContent: state });
    const action = ['stopped', 'ended', 'scheduled'].includes(state) ? 'Start' : 'Stop';
    Object.assign(this.#button, { textContent: action, ariaLabel: `${action} ${name}` });
    const isWaiting = sources.length === 0 && (state === 'listening' || state === 'recording');
    const place = status.nodes?.length && `on ${status.nodes.join(' and ')}`;
    const facts = [source, place, file, startsAt && `starts ${dateTime(startsAt)}`, isWaiting && 'no packets yet'];
    this.#facts.textContent = facts.filter(Boolean).join(' · ');
    if (this.#problem.textContent !== (error ?? '')) this.#problem.textContent = error;
    this.#showButtons();
  }

  #showButtons(): void {
    const codecs = this.#status?.sources.flatMap((source) => source.codecs) ?? [];
    for (const button of [this.#listen, this.#watch]) {
      const isPressed = this.isPlaying && button === this.#pressed;
      button.ariaPressed = `${isPressed}`;
      button.hidden =
        !isPressed &&
        !(this.#status?.file && codecs.some((codec) => (button === this.#watch ? VIDEO : AUDIO).test(codec)));
    }
  }

  /** Pressing the same button again ends it. */
  #play(button: HTMLElement): void {
    if (this.isPlaying && button === this.#pressed) this.#player.close();
    else void this.#player.play(button === this.#listen ? { video: 'none' } : {});
    this.#pressed = button;
    this.#showButtons();
  }

  async #toggle(name: string): Promise<void> {
    try {
      const path = `api/sessions/${encodeURIComponent(name)}/${this.#button.textContent?.toLowerCase()}`;
      this.#showState(await (await request(path, { method: 'POST' })).json());
      this.#refusal.textContent = '';
    } catch (error) {
      this.#refusal.textContent = messageOf(error);
    }
  }
}

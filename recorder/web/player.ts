/** Plays HLS, or else an export where HLS or the browser lacks the codec. */
import type { Offer } from '../../src/hls/presentation.js';
import { type Address, getJson, messageOf, type Prepared, prepareExport, routeOf, urlOf } from './api.js';
import { containerFor, mediaSource, playsAsHls, soundContainerFor } from './choices.js';
import { box, el, errorLine } from './dom.js';
import type Hls from './hls.js';

export interface Subject extends Address {
  kind: 'recording' | 'session' | 'live';
}

/** The parameters of an HLS URL. */
export type Query = Partial<Record<'video' | 'audio' | 'start' | 'end', string>>;

interface Plan extends Prepared {
  isHls: boolean;
  hasPicture: boolean;
  note?: string;
}

/** How much of what has been played stays in the browser's memory. */
const BACK_BUFFER_SECONDS = 60;

export class Player {
  readonly #screen = box('screen');
  readonly #status = el('p', { className: 'muted', role: 'status' });
  readonly #problem = errorLine();
  readonly element = box('player', this.#screen, this.#status, this.#problem);
  onTime: (timeMs: number) => void = () => {};
  /** The part to export of a recording that is too large to export whole. */
  range: () => Record<string, string> = () => ({});
  readonly #subject: Subject;
  #turn: AbortController | undefined;
  #media: HTMLMediaElement | undefined;
  #hls: Hls | undefined;
  #startMs = 0;
  #timeMs = 0;

  constructor(subject: Subject) {
    this.#subject = subject;
  }

  get isOpen(): boolean {
    return this.#turn !== undefined;
  }

  get timeMs(): number {
    return this.#timeMs;
  }

  offer(query: Query, signal: AbortSignal): Promise<Offer> {
    return getJson(this.#path('json', query), signal);
  }

  async play(query: Query): Promise<void> {
    if (this.#media?.ended || this.#subject.kind === 'live') this.#timeMs = 0;
    this.close();
    this.#turn = new AbortController();
    const { signal } = this.#turn;
    this.#status.textContent = 'Preparing…';
    try {
      const plan = await this.#plan(query, signal);
      const library = plan.isHls && mediaSource ? (await import('./hls.js')).default : undefined;
      if (!signal.aborted) this.#open(plan, library, signal);
    } catch (error) {
      if (!signal.aborted) this.showError(error);
    }
  }

  /** Before Play, it sets where Play starts. */
  seek(timeMs: number): void {
    this.#timeMs = timeMs;
    if (this.#media) this.#media.currentTime = Math.max(0, timeMs - this.#startMs) / 1000;
    this.onTime(timeMs);
  }

  showError(error: unknown): void {
    this.close();
    this.#problem.textContent = messageOf(error);
  }

  close(): void {
    this.#turn?.abort();
    this.#hls?.destroy();
    // Without this, a removed element goes on downloading.
    this.#media?.removeAttribute('src');
    this.#media?.load();
    this.#turn = this.#hls = this.#media = undefined;
    for (const each of [this.#screen, this.#status, this.#problem]) each.replaceChildren();
  }

  #path(extension: string, query: Query): string {
    const { name, node, kind } = this.#subject;
    const file = kind === 'live' ? 'live' : 'index';
    return `api/hls/${routeOf({ name: `${name}/${file}.${extension}`, node }, query)}`;
  }

  async #plan(query: Query, signal: AbortSignal): Promise<Plan> {
    const offer = await this.offer(query, signal);
    if (playsAsHls(offer))
      return { url: this.#path('m3u8', query), startMs: 0, isHls: true, hasPicture: offer.video !== null };
    const chosen = (media: 'video' | 'audio'): Offer['streams'] =>
      offer.streams.filter((each) => each.media === media && [undefined, `${each.number}`].includes(query[media]));
    const [pictures, voices] = [chosen('video'), chosen('audio')];
    const canExport = this.#subject.kind === 'recording';
    const picture = canExport ? pictures.find(({ encoding }) => containerFor(encoding)) : undefined;
    if (!picture && pictures.length > 0 && voices.length > 0) {
      const note = `Its ${pictures[0]?.encoding} video cannot be shown here, so this is the sound alone.`;
      return { ...(await this.#plan({ ...query, video: 'none' }, signal)), note };
    }
    if (!canExport || (!picture && voices.length === 0)) {
      const encodings = [...new Set([...pictures, ...voices].map(({ encoding }) => encoding))].join(', ');
      if (!encodings) throw new Error('It has no such video or audio.');
      throw new Error(`Its ${encodings} cannot be played here. Save a recording, and open it in a media player.`);
    }
    const whole = {
      format: (picture && containerFor(picture.encoding)) ?? soundContainerFor(voices),
      streams: `${[...new Set([picture ?? [], voices].flat().map(({ number }) => number))]}`,
      ...(voices.length > 1 && { mix: 'all' }),
    };
    const prepared = await prepareExport(this.#subject, whole).catch((error: unknown) =>
      Object.values(this.range()).some(Boolean)
        ? prepareExport(this.#subject, { ...whole, ...this.range() })
        : Promise.reject(error),
    );
    return { ...prepared, isHls: false, hasPicture: picture !== undefined };
  }

  #open({ url, startMs, hasPicture, note = '' }: Plan, Library: typeof Hls | undefined, signal: AbortSignal): void {
    const media = el(hasPicture ? 'video' : 'audio', { controls: true, autoplay: true });
    media.setAttribute('playsinline', '');
    [this.#media, this.#startMs, this.#status.textContent] = [media, startMs, note];
    this.#screen.replaceChildren(media);
    const onTime = (): void => {
      this.#timeMs = startMs + 1000 * media.currentTime;
      this.onTime(this.#timeMs);
    };
    media.addEventListener('timeupdate', onTime, { signal });
    const onError = (): void => this.showError('This browser cannot decode it. Save it, or use the RTSP address.');
    media.addEventListener('error', onError, { signal });
    const seconds = Math.max(0, this.#timeMs - startMs) / 1000;
    if (!Library) {
      media.src = url;
      if (seconds > 0) media.currentTime = seconds;
      return;
    }
    // The content security policy allows no worker, and fMP4 needs no transmuxing that one would speed up.
    this.#hls = new Library({
      enableWorker: false,
      startPosition: this.#subject.kind === 'live' ? -1 : seconds,
      backBufferLength: BACK_BUFFER_SECONDS,
    });
    this.#hls.on(Library.Events.ERROR, (_event, { fatal, details }) => {
      if (fatal) this.showError(`Playback failed (${details}).`);
    });
    this.#hls.loadSource(urlOf(url).href);
    this.#hls.attachMedia(media);
  }
}

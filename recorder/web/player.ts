/** Playing and saving a recording. The server makes each file when it is first asked for. */
import type { DetailedReport } from '../http/reader-worker.js';
import { encodePath, messageOf, request } from './api.js';
import { type Choice, choicesOf, downloadsOf, type Selection } from './choices.js';
import { box, card, el, errorLine, field, muted } from './dom.js';
import type { Participant } from './participants.js';

/** Separately played audio is resynchronized when it drifts this many seconds from the video. */
const MAX_DRIFT = 0.15;

interface Prepared {
  url: string;
  /** Where in the recording the file begins. */
  startMs: number;
}

function keepInStep(video: HTMLMediaElement, audio: HTMLAudioElement, audioLeadSeconds: number): void {
  const follow = (): void => {
    const { currentTime, paused, volume, muted, playbackRate } = video;
    const wanted = currentTime + audioLeadSeconds;
    Object.assign(audio, { volume, muted, playbackRate });
    if (Math.abs(audio.currentTime - wanted) > MAX_DRIFT) audio.currentTime = Math.max(0, wanted);
    if (paused || wanted < 0 || wanted >= audio.duration) audio.pause();
    else audio.play().catch(() => {});
  };
  for (const name of ['play', 'pause', 'timeupdate', 'volumechange']) video.addEventListener(name, follow);
}

export function playerCard(
  path: string,
  report: DetailedReport,
  participants: Participant[],
  rtspUrl?: string,
): HTMLElement {
  const choices = choicesOf(report, participants);
  const which = el('select', {}, ...choices.map(({ name }) => new Option(name)));
  const start = el('input', { className: 'short', placeholder: '0s' });
  const end = el('input', { className: 'short', placeholder: 'the end' });
  const [screen, problem, status] = [box(''), errorLine(), el('p', { className: 'muted', role: 'status' })];

  /**
   * Requests the export's first byte to get any error message, since neither a player nor a download shows why it
   * failed.
   */
  async function prepare({ container, streams }: Selection): Promise<Prepared> {
    const numbers = streams.map(({ number }) => number);
    const search = new URLSearchParams({
      format: container,
      streams: `${numbers}`,
      start: start.value,
      end: end.value,
    });
    const url = `api/exports/${encodePath(path)}?${search}`;
    const { headers } = await request(url, { headers: { Range: 'bytes=0-0' }, cache: 'no-store' });
    return { url, startMs: Number(headers.get('Asfrec-Start-Ms')) };
  }

  async function play({ main, beside }: Choice): Promise<void> {
    const [first, second] = await Promise.all([prepare(main), beside && prepare(beside)]);
    const onerror = (): void => {
      problem.textContent = 'This browser cannot decode it. Save it, or use the RTSP address.';
    };
    const hasPicture = main.streams.some(({ media }) => media === 'video');
    const player = el(hasPicture ? 'video' : 'audio', { src: first.url, controls: true, autoplay: true, onerror });
    screen.replaceChildren(player);
    if (second)
      keepInStep(player, screen.appendChild(el('audio', { src: second.url })), (first.startMs - second.startMs) / 1000);
  }

  const button = (name: string, act: () => Promise<void>): HTMLElement => {
    const onclick = async (): Promise<void> => {
      [status.textContent, problem.textContent] = ['Preparing…', ''];
      await act().catch((error: unknown) => problem.append(messageOf(error)));
      status.textContent = '';
    };
    return el('button', { onclick }, name);
  };
  const saves = downloadsOf(report).map((selection) =>
    button(
      `${selection.container.toUpperCase()} (${[...new Set(selection.streams.map(({ codec }) => codec))].join(', ')})`,
      async () => el('a', { href: (await prepare(selection)).url, download: '' }).click(),
    ),
  );
  return card(
    'Play and save',
    box(
      'row',
      choices.length > 0 && field('Participant', which),
      saves.length > 0 && field('From', start),
      saves.length > 0 && field('To', end),
      choices.length > 0 && button('Play', () => play(choices[which.selectedIndex] as Choice)),
    ),
    choices.length === 0 && muted('This browser has none of its codecs. Save it, and open it in a media player.'),
    screen,
    box(
      'row level',
      'Save as',
      ...saves,
      el('a', { href: `api/recordings/${encodePath(path)}`, download: '' }, 'ASF, whole'),
    ),
    status,
    problem,
    rtspUrl !== undefined && el('p', {}, el('code', {}, rtspUrl)),
  );
}

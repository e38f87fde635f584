/** A Play button, and the choice of picture and sound. It needs only the recording's header and index. */
import type { Offer } from '../../src/hls/presentation.js';
import { box, card, el, field } from './dom.js';
import type { Player, Query } from './player.js';

export function playCard(
  heading: string,
  player: Player,
  range: Query,
  signal: AbortSignal,
): { element: HTMLElement; ready: Promise<void> } {
  const play = (): Promise<void> =>
    player.play({ ...range, ...(video.value && { video: video.value }), ...(audio.value && { audio: audio.value }) });
  const onchange = (): unknown => player.isOpen && play();
  const video = el('select', { onchange }, new Option('Auto', ''));
  const audio = el('select', { onchange }, new Option('Everyone', ''));
  const controls = box('row', el('button', { className: 'primary', onclick: play }, 'Play'));
  const addChoices = ({ streams }: Offer): void => {
    const optionsOf = (kind: string): HTMLOptionElement[] =>
      streams
        .filter(({ media }) => media === kind)
        .map(({ name, number, encoding }) => new Option(`${name ?? `Stream ${number}`} (${encoding})`, `${number}`));
    const [pictures, voices] = [optionsOf('video'), optionsOf('audio')];
    video.append(...pictures, ...(voices.length > 0 ? [new Option('None', 'none')] : []));
    audio.append(...voices, ...(pictures.length > 0 ? [new Option('None', 'none')] : []));
    if (pictures.length > 0 && streams.length > 1) controls.append(field('Picture', video));
    if (voices.length > 0 && streams.length > 1) controls.append(field('Sound', audio));
  };
  // Asking now also has the server read the index before Play is pressed. Play reports any failure.
  const ready = player.offer(range, signal).then(addChoices, () => {});
  signal.addEventListener('abort', () => player.close());
  return { element: card(heading, controls, player.element), ready };
}

/** Recordings by session and date. The server filters and pages, so their number does not matter here. */
import type { ListedRecording } from '../http/recordings.js';
import { getJson, messageOf } from './api.js';
import { box, el, errorLine, field, pager, quoted, table } from './dom.js';
import { clock, dateTime, scaled } from './format.js';
import { playCard } from './play-card.js';
import { Player } from './player.js';

interface Listing {
  total: number;
  sessions: string[];
  recordings: ListedRecording[];
}

const PAGE_SIZE = 50;

function rowOf({ path, session, startTime, durationMs, bytes, codecs, error }: ListedRecording): (Node | string)[] {
  return [
    el('a', { href: `#recording?${new URLSearchParams({ path })}` }, quoted(path)),
    session ? el('a', { href: `#recordings?${new URLSearchParams({ session })}` }, quoted(session)) : '',
    dateTime(startTime),
    error ? '' : clock(durationMs),
    scaled(bytes, 'B'),
    error ? `Cannot be read: ${error}` : codecs.join(', '),
  ];
}

/** The bounds of a day in the browser's time zone. */
function dayBounds(day: string): Record<string, string> {
  const date = new Date(`${day}T00:00`);
  if (Number.isNaN(date.getTime())) return {};
  return { from: date.toISOString(), to: new Date(date.setDate(date.getDate() + 1)).toISOString() };
}

export async function showRecordings(main: HTMLElement, query: URLSearchParams, signal: AbortSignal): Promise<void> {
  const onchange = (): Promise<void> => load(0);
  const first = query.get('session') ?? '';
  const session = el('select', { onchange }, new Option(first || 'All', first));
  const day = el('input', { type: 'date', value: query.get('day') ?? '', onchange });
  const [problem, empty, pages] = [errorLine(), box('empty', 'Loading…'), pager(PAGE_SIZE, load)];
  const list = table('Recordings', ['Recording', 'Session', 'Start', 'Length', 'Size', 'Codecs']);
  list.element.classList.add('whole');
  list.element.hidden = true;
  let latest = 0;
  const playback = box('');
  let shown = { key: '', leaving: new AbortController() };
  signal.addEventListener('abort', () => shown.leaving.abort());

  /** Turning a page leaves it playing. */
  function showPlayback(name: string): void {
    const key = `${name} ${day.value}`;
    if (key === shown.key) return;
    shown.leaving.abort();
    shown = { key, leaving: new AbortController() };
    playback.replaceChildren();
    if (!name) return;
    const { from, to } = dayBounds(day.value);
    const [player, range] = [new Player({ name, kind: 'session' }), from && to ? { start: from, end: to } : {}];
    playback.append(playCard('These recordings as one timeline', player, range, shown.leaving.signal).element);
  }

  async function load(offset: number): Promise<void> {
    const turn = ++latest;
    const shared = { ...(session.value && { session: session.value }), offset: `${offset}` };
    history.replaceState(null, '', `#recordings?${new URLSearchParams({ ...shared, day: day.value })}`);
    try {
      const search = new URLSearchParams({ ...shared, ...dayBounds(day.value), limit: `${PAGE_SIZE}` });
      const { total, sessions, recordings } = await getJson<Listing>(`api/recordings?${search}`, signal);
      if (turn !== latest) return;
      const names = new Set(['', ...sessions, session.value]);
      session.replaceChildren(
        ...[...names].map((name) => new Option(name || 'All', name, false, name === session.value)),
      );
      list.fill(recordings.map(rowOf)).hidden = recordings.length === 0;
      pages.show(offset, total);
      showPlayback(total > 0 ? session.value : '');
      empty.hidden = recordings.length > 0;
      const isFiltered = session.value || day.value || offset > 0;
      empty.textContent = isFiltered
        ? 'No recording matches.'
        : 'There are no recordings yet. One appears here when it is finished.';
      problem.textContent = '';
    } catch (error) {
      empty.hidden = true;
      problem.textContent = messageOf(error);
    }
  }

  main.replaceChildren(
    el('h1', {}, 'Recordings'),
    box('row', field('Session', session), field('Day', day), pages.element),
    problem,
    playback,
    el('section', {}, list.element, empty),
  );
  await load(Math.max(0, Math.floor(Number(query.get('offset'))) || 0));
}

/** Recordings by text, session and date. The server searches, sorts and pages, so their number does not matter here. */
import type { ListedRecording, Listing } from '../http/recordings.js';
import { getJson, messageOf } from './api.js';
import { partyName } from './calls/parties.js';
import { box, el, errorLine, field, muted, pager, quoted, table } from './dom.js';
import { clock, dateTime, scaled } from './format.js';
import { playCard } from './play-card.js';
import { Player } from './player.js';

const PAGE_SIZE = 50;
const TYPING_MS = 200;
/** How often the list is fetched again while the server is still reading files. */
const POLL_MS = 2000;
/** At a lower score, many users are dissatisfied (ITU-T G.107, Annex B). */
const POOR_MOS = 3.6;

const HEADINGS = [
  'Recording',
  'Caller',
  'Callee',
  'Session',
  'Start',
  'Length',
  'Loss',
  'Jitter',
  'MOS',
  'Size',
  'Codecs',
];
/** By the API's `sort` and `order`. */
const ORDERS = {
  'start-desc': 'Newest',
  'start-asc': 'Oldest',
  'duration-desc': 'Longest',
  'duration-asc': 'Shortest',
  'loss-desc': 'Most loss',
  'jitter-desc': 'Most jitter',
  'mos-asc': 'Lowest MOS',
  'mos-desc': 'Highest MOS',
};

function rowOf(recording: ListedRecording): (Node | string)[] {
  const { path, session, startTime, durationMs, bytes, codecs, error, call, lossPercent, jitterMs, mos } = recording;
  const { node, archived } = recording;
  const link = el('a', { href: `#recording?${new URLSearchParams({ path, ...(node && { node }) })}` }, quoted(path));
  const places = [node && `on ${node}`, archived && 'archived'].filter(Boolean).join(', ');
  return [
    places ? box('', link, el('small', { className: 'muted' }, quoted(places))) : link,
    ...[0, 1].map((index) => (call ? box('party', quoted(partyName(call.parties[index]))) : '')),
    session ? el('a', { href: `#recordings?${new URLSearchParams({ session })}` }, quoted(session)) : '',
    dateTime(startTime),
    error ? '' : clock(durationMs),
    lossPercent === null ? '' : `${lossPercent.toFixed(1)}%`,
    jitterMs === null ? '' : `${jitterMs.toFixed(1)}\u00a0ms`,
    mos === null ? '' : el('span', { className: mos < POOR_MOS ? 'poor' : '' }, mos.toFixed(1)),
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

function progressOf({ files, quality }: Listing['pending']): string {
  if (files > 0) return `The list is not complete yet. Files to read: ${files.toLocaleString('en')} or more.`;
  return quality > 0 ? `Recordings whose quality is still to be measured: ${quality.toLocaleString('en')}.` : '';
}

export async function showRecordings(main: HTMLElement, query: URLSearchParams, signal: AbortSignal): Promise<void> {
  const onchange = (): void => go(0);
  const first = query.get('session') ?? '';
  const text = el('input', {
    type: 'search',
    value: query.get('q') ?? '',
    placeholder: 'Number, name, Call-ID or title',
  });
  const session = el('select', { onchange }, new Option(first || 'All', first));
  const day = el('input', { type: 'date', value: query.get('day') ?? '', onchange });
  const orders = Object.entries(ORDERS).map(([key, name]) => new Option(name, key, false, key === query.get('sort')));
  const sorting = el('select', { onchange }, ...orders);
  const [problem, empty, progress, pages] = [errorLine(), box('empty', 'Loading…'), muted(), pager(PAGE_SIZE, go)];
  const list = table('Recordings', HEADINGS);
  list.element.classList.add('whole', 'recordings');
  list.element.hidden = true;
  let latest = 0;
  let timer: number | undefined;
  const playback = box('');
  let shown = { key: '', leaving: new AbortController() };
  signal.addEventListener('abort', () => shown.leaving.abort());
  text.oninput = () => later(onchange, TYPING_MS);

  /** It replaces whatever was to be done or is being loaded. */
  function later(action: () => unknown, delayMs: number): void {
    latest++;
    clearTimeout(timer);
    timer = window.setTimeout(() => signal.aborted || action(), delayMs);
  }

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

  function filters(offset: number): Record<string, string> {
    return {
      ...(text.value && { q: text.value }),
      ...(session.value && { session: session.value }),
      offset: `${offset}`,
    };
  }

  function go(offset: number): void {
    const view = { ...filters(offset), day: day.value, ...(sorting.selectedIndex > 0 && { sort: sorting.value }) };
    history.replaceState(null, '', `#recordings?${new URLSearchParams(view)}`);
    void load(offset);
  }

  function show({ total, sessions, recordings, pending }: Listing, offset: number): void {
    const names = new Set(['', ...sessions, session.value]);
    session.replaceChildren(
      ...[...names].map((name) => new Option(name || 'All', name, false, name === session.value)),
    );
    const hasCalls = recordings.some(({ call }) => call);
    list.fill(recordings.map(rowOf)).hidden = recordings.length === 0;
    list.element.classList.toggle('no-calls', !hasCalls);
    list.element.classList.toggle('no-sessions', sessions.length === 0);
    pages.show(offset, total);
    // Calls overlap, and a search leaves segments out, so neither makes one timeline.
    showPlayback(total > 0 && !hasCalls && !text.value ? session.value : '');
    progress.textContent = progressOf(pending);
    empty.hidden = recordings.length > 0;
    const isFiltered = text.value || session.value || day.value || offset > 0;
    empty.textContent = isFiltered
      ? 'No recording matches.'
      : 'There are no recordings yet. One appears here when it is finished.';
    problem.textContent = '';
  }

  async function load(offset: number, isPoll = false): Promise<void> {
    const turn = ++latest;
    clearTimeout(timer);
    try {
      const [sort = '', order = ''] = sorting.value.split('-');
      const asked = { ...filters(offset), ...dayBounds(day.value), sort, order, limit: `${PAGE_SIZE}`, partial: '1' };
      const listing = await getJson<Listing>(`api/recordings?${new URLSearchParams(asked)}`, signal);
      if (turn !== latest) return;
      // New rows would take the keyboard's focus away.
      const isInUse = isPoll && list.element.contains(document.activeElement);
      if (!isInUse) show(listing, offset);
      if (isInUse || progressOf(listing.pending)) later(() => load(offset, true), POLL_MS);
    } catch (error) {
      if (turn !== latest) return;
      empty.hidden = true;
      problem.textContent = messageOf(error);
    }
  }

  const search = field('Search', text);
  search.className = 'search';
  main.replaceChildren(
    el('h1', {}, 'Recordings'),
    box('row', search, field('Session', session), field('Day', day), field('Sort', sorting), pages.element),
    problem,
    playback,
    el('section', {}, list.element, empty),
    progress,
  );
  await load(Math.max(0, Math.floor(Number(query.get('offset'))) || 0));
}

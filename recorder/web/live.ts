/** The daemon's sessions, a page of them at a time. */
import type { SessionStatus } from '../daemon/status.js';
import { callsInProgress } from './calls/in-progress.js';
import { poll } from './cluster/poll.js';
import { box, el, errorLine, field, pager } from './dom.js';
import { SessionCard } from './session-card.js';

const PAGE_SIZE = 10;

export async function showLive(main: HTMLElement, signal: AbortSignal): Promise<void> {
  const cards = new Map<string, SessionCard>();
  let sessions: SessionStatus[] = [];
  let offset = 0;
  const [list, problem, empty] = [box(''), errorLine(), box('empty', 'Loading…')];
  const filter = el('input', { type: 'search', oninput: () => go(0) });
  const pages = pager(PAGE_SIZE, go);

  function go(to: number): void {
    offset = to;
    const wanted = filter.value.trim().toLowerCase();
    const matching = sessions.filter(({ name, state }) => name.toLowerCase().includes(wanted) || state === wanted);
    if (offset >= matching.length) offset = 0;
    const page = new Set(matching.slice(offset, offset + PAGE_SIZE));
    // A session that is being played stays, even if new ones push it off the page.
    const shown = sessions.filter((each) => page.has(each) || cards.get(each.name)?.isPlaying);
    for (const [name, card] of cards) {
      if (shown.some((each) => each.name === name)) continue;
      card.close();
      cards.delete(name);
    }
    for (const [i, status] of shown.entries()) {
      const card = cards.get(status.name) ?? new SessionCard(status.name);
      cards.set(status.name, card);
      // Moving a card that is already in its place would take the focus from it.
      if (list.children[i] !== card.element) list.insertBefore(card.element, list.children[i] ?? null);
      card.update(status);
    }
    pages.show(offset, matching.length);
    empty.hidden = shown.length > 0;
    empty.textContent =
      sessions.length > 0 ? 'No session matches.' : 'There are no sessions. Add one to the config and send SIGHUP.';
  }

  main.replaceChildren(
    el('h1', {}, 'Live sessions'),
    box('row', field('Name or state', filter), pages.element),
    problem,
    callsInProgress(signal),
    list,
    empty,
  );
  await poll<{ sessions: SessionStatus[] }>('api/sessions', problem, signal, (answer) => {
    ({ sessions } = answer);
    go(offset);
  });
  for (const card of cards.values()) card.close();
}

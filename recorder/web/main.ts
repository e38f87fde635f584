/** The address's fragment chooses the view: `#live`, `#nodes`, `#recordings?…` or `#recording?path=…`. */
import type { ServerInfo } from '../http/page.js';
import { getJson, messageOf } from './api.js';
import { el, errorLine } from './dom.js';
import { showLive } from './live.js';
import { showRecording } from './recording.js';
import { showRecordings } from './recordings.js';

const main = document.querySelector('main') as HTMLElement;
let leaving = new AbortController();

async function show(): Promise<void> {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  try {
    const server = await getJson<ServerInfo>('api/server', signal);
    const [, asked, search] = /^#?([^?]*)\??(.*)/.exec(location.hash) ?? [];
    const isNode = 'node' in server;
    const usual = asked?.startsWith('recording') || !server.daemon ? 'Recordings' : 'Live';
    const name = isNode && asked === 'nodes' ? 'Nodes' : usual;
    const links = [...(server.daemon ? ['Live'] : []), 'Recordings', ...(isNode ? ['Nodes'] : [])].map((each) =>
      el('a', { href: `#${each.toLowerCase()}`, ariaCurrent: each === name ? 'page' : null }, each),
    );
    document.querySelector('nav')?.replaceChildren(...links);
    document.title = `${name} · asfrec`;
    const query = new URLSearchParams(search);
    if (asked === 'recording')
      await showRecording(main, query.get('path') ?? '', server, signal, query.get('node') ?? undefined);
    else if (name === 'Nodes') await (await import('./cluster/nodes.js')).showNodes(main, signal);
    else if (name === 'Live') await showLive(main, signal);
    else await showRecordings(main, query, signal);
  } catch (error) {
    if (!signal.aborted)
      main.replaceChildren(errorLine(messageOf(error)), el('button', { onclick: show }, 'Try again'));
  }
}

addEventListener('hashchange', () => {
  main.focus();
  void show();
});
void show();

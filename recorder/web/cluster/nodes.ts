/** The cluster's nodes, their load, and who records what. */
import type { ClusterStatus, NodeStatus } from '../../http/cluster/routes.js';
import { card, el, errorLine, table } from '../dom.js';
import { clock } from '../format.js';
import { poll } from './poll.js';

const MAX_NAMES = 12;
const STATE_CLASSES = { up: 'recording', leaving: '', down: 'failed' } as const;

function namesOf({ sessions }: NodeStatus): string {
  const rest = sessions.length - MAX_NAMES;
  return sessions.slice(0, MAX_NAMES).join(', ') + (rest > 0 ? ` and ${rest.toLocaleString('en')} more` : '');
}

function troubleOf({ isConnected, unplaced }: ClusterStatus): string {
  if (!isConnected) return 'The database does not answer. Recording goes on, and what is shown may be out of date.';
  return unplaced > 0 ? `Replicas that no node can take: ${unplaced.toLocaleString('en')}.` : '';
}

export async function showNodes(main: HTMLElement, signal: AbortSignal): Promise<void> {
  const [problem, trouble] = [errorLine(), errorLine()];
  const nodes = table('Nodes', ['Node', 'State', 'Load', 'Sessions', 'Address']);
  main.replaceChildren(el('h1', {}, 'Nodes'), problem, trouble, card('Who records what', nodes.element));
  await poll<ClusterStatus>('api/cluster', problem, signal, (status) => {
    if (trouble.textContent !== troubleOf(status)) trouble.textContent = troubleOf(status);
    nodes.fill(
      status.nodes.map((node) => [
        [node.name, node.name === status.node && 'this node', node.isLeader && 'leader'].filter(Boolean).join(' · '),
        el(
          'span',
          { className: `state ${STATE_CLASSES[node.state]}` },
          node.state === 'down' ? `down for ${clock(node.silentMs)}` : node.state,
        ),
        node.load.toLocaleString('en'),
        namesOf(node),
        node.url,
      ]),
    );
  });
}

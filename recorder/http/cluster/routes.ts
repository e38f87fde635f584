import { Hono } from 'hono';
import { groupBy } from '../../../src/collections.js';
import type { NodeRow } from '../../cluster/heartbeat.js';
import type { ServerContext } from '../../daemon/server-context.js';

/** The field names are stable; new ones may be added. */
export interface NodeStatus extends Omit<NodeRow, 'state' | 'isSteady'> {
  state: 'up' | 'leaving' | 'down';
  load: number;
  sessions: string[];
}

export interface ClusterStatus {
  /** The node that answers. */
  node: string;
  /** If not, the rest is as it was last known, and only this node's shared sessions are named. */
  isConnected: boolean;
  unplaced: number;
  nodes: NodeStatus[];
}

export function clusterRoutes({ daemon }: ServerContext): Hono {
  const app = new Hono();
  const cluster = daemon?.cluster;
  if (!cluster) return app;

  app.get('/', async (c) => {
    const listed = await cluster.withList((list) => list.list()).catch(() => undefined);
    const places = (listed ?? [...cluster.held.values()].map(({ name }) => ({ name, nodes: [cluster.node] }))).flatMap(
      ({ name, nodes }) => nodes.map((node) => ({ name, node })),
    );
    const byNode = groupBy(places, ({ node }) => node);
    const nodes = cluster.nodes.map(({ isSteady: _, ...node }): NodeStatus => {
      const state = node.state === 'silent' ? 'down' : node.state;
      const sessions = (byNode.get(node.name) ?? []).map(({ name }) => name);
      return { ...node, state, load: node.ownLoad + node.sharedLoad, sessions };
    });
    const { node, unplaced } = cluster;
    return c.json({ node, isConnected: listed !== undefined, unplaced, nodes } satisfies ClusterStatus);
  });
  app.post('/sync', async (c) => {
    await cluster.sync();
    return c.body(null, 204);
  });
  app.delete('/nodes/:name', async (c) => {
    await cluster.withList((list) => list.forget(c.req.param('name')));
    await cluster.sync();
    return c.body(null, 204);
  });
  return app;
}

import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { AsfrecError } from '../../src/errors.js';
import { MAX_SDP_FILE_BYTES } from '../../src/sdp/normalise.js';
import type { Cluster } from '../cluster/cluster.js';
import type { ServerContext } from '../daemon/server-context.js';
import type { ClusterSessions } from './cluster/sessions.js';

type Backend = Pick<ClusterSessions, 'add' | 'change'> & {
  status(name: string | undefined, isLocal: boolean): Promise<object[]>;
};

/** In a cluster, `?local` keeps a request to the node that gets it. */
const isLocal = (c: Context): boolean => c.req.query('local') !== undefined;

export function sessionRoutes(context: ServerContext): Hono {
  const app = new Hono();
  const { daemon } = context;
  if (!daemon) return app.get('/', (c) => c.json({ sessions: [] }));
  const { sessions, apiSessions, cluster } = daemon;
  let backend: Backend | undefined = cluster
    ? undefined
    : {
        status: (name) => sessions.status(name),
        add: (request) => apiSessions.add(request),
        change: (name, action) => apiSessions.change(name, action),
      };
  const all = async (): Promise<Backend> => {
    backend ??= new (await import('./cluster/sessions.js')).ClusterSessions(context, daemon, cluster as Cluster);
    return backend;
  };
  const statusOf = async (c: Context, name: string): Promise<object> =>
    (await (await all()).status(name, isLocal(c)))[0] ?? {};

  app.get('/', async (c) => c.json({ sessions: await (await all()).status(undefined, isLocal(c)) }));
  app.get('/:name', async (c) => c.json(await statusOf(c, c.req.param('name'))));
  app.post(
    '/',
    bodyLimit({
      maxSize: MAX_SDP_FILE_BYTES,
      onError: (c) => c.json({ error: `the body is larger than ${MAX_SDP_FILE_BYTES} bytes` }, 413),
    }),
    async (c) => {
      const request = await c.req
        .json()
        .catch(() => Promise.reject(new AsfrecError('BAD_CONFIG', 'the body is not JSON')));
      return c.json(await statusOf(c, await (await all()).add(request)), 201);
    },
  );
  for (const action of ['start', 'stop'] as const) {
    app.post(`/:name/${action}`, async (c) => {
      await (await all()).change(c.req.param('name'), action, isLocal(c));
      return c.json(await statusOf(c, c.req.param('name')));
    });
  }
  app.delete('/:name', async (c) => {
    await (await all()).change(c.req.param('name'), 'remove', isLocal(c));
    return c.body(null, 204);
  });
  return app;
}

import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { AsfrecError } from '../../src/errors.js';
import { MAX_SDP_FILE_BYTES } from '../../src/sdp/normalise.js';
import type { ServerContext } from '../daemon/server-context.js';

export function sessionRoutes({ daemon }: ServerContext): Hono {
  const app = new Hono();
  if (!daemon) return app.get('/', (c) => c.json({ sessions: [] }));
  const { sessions, apiSessions } = daemon;
  const statusOf = async (name: string): Promise<object> => (await sessions.status(name))[0] ?? {};

  app.get('/', async (c) => c.json({ sessions: await sessions.status() }));
  app.get('/:name', async (c) => c.json(await statusOf(c.req.param('name'))));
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
      return c.json(await statusOf(await apiSessions.add(request)), 201);
    },
  );
  for (const action of ['start', 'stop'] as const) {
    app.post(`/:name/${action}`, async (c) => {
      await apiSessions.change(c.req.param('name'), action);
      return c.json(await statusOf(c.req.param('name')));
    });
  }
  app.delete('/:name', async (c) => {
    await apiSessions.change(c.req.param('name'), 'remove');
    return c.body(null, 204);
  });
  return app;
}

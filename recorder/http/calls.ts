import { Hono } from 'hono';
import { AsfrecError } from '../../src/errors.js';
import { shortened } from '../../src/text.js';
import type { CallStatus } from '../calls/status.js';
import type { ServerContext } from '../daemon/server-context.js';

export function callRoutes({ daemon }: ServerContext): Hono {
  const app = new Hono();
  const found = (id: string, [call]: CallStatus[] = []): CallStatus => {
    if (!call) throw new AsfrecError('NOTHING', `there is no call "${shortened(id)}" in progress`);
    return call;
  };

  app.get('/', async (c) => c.json({ calls: (await daemon?.calls.list()) ?? [] }));
  app.get('/:id', async (c) => c.json(found(c.req.param('id'), await daemon?.calls.list(c.req.param('id')))));
  for (const action of ['pause', 'resume'] as const) {
    app.post(`/:id/${action}`, async (c) => {
      const id = c.req.param('id');
      return c.json(found(id, await daemon?.calls.setPaused(id, action === 'pause')));
    });
  }
  return app;
}

import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { AsfrecError } from '../../src/errors.js';
import { MAX_SDP_FILE_BYTES } from '../../src/sdp/normalise.js';
import { keyPath } from '../config/fields.js';
import { scheduleFault } from '../config/schedule.js';
import type { SessionSpec } from '../config/schema.js';
import { REQUESTED_SESSION, type SessionSettings } from '../config/schema.js';
import type { ServerContext } from '../daemon/server-context.js';
import { isUrl, readSource, sdpSource } from '../input/source.js';

export function sessionRoutes({ daemon }: ServerContext): Hono {
  const app = new Hono();
  if (!daemon) return app.get('/', (c) => c.json({ sessions: [] }));
  const { sessions } = daemon;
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
      const spec = await requestedSpec(
        await c.req.json().catch(() => refuse('the body is not JSON')),
        daemon.config.defaults,
      );
      await sessions.add(spec, 'api');
      return c.json(await statusOf(spec.name), 201);
    },
  );
  for (const action of ['start', 'stop'] as const) {
    app.post(`/:name/${action}`, async (c) => {
      await sessions.set(c.req.param('name'), action);
      return c.json(await statusOf(c.req.param('name')));
    });
  }
  app.delete('/:name', async (c) => {
    await sessions.remove(c.req.param('name'));
    return c.body(null, 204);
  });
  return app;
}

function refuse(message: string): never {
  throw new AsfrecError('BAD_CONFIG', message);
}

async function requestedSpec(body: unknown, defaults: SessionSettings): Promise<SessionSpec> {
  const { data, error } = REQUESTED_SESSION.safeParse(body);
  if (error)
    refuse(
      error.issues
        .slice(0, 5)
        .map(({ path, message }) => [keyPath(path), message].filter(Boolean).join(': '))
        .join('; '),
    );
  const { source, sdp, ...own } = data;
  if ((source === undefined) === (sdp === undefined))
    refuse('give either "source", a URL, or "sdp", the text of a description');
  if (source !== undefined && !isUrl(source)) refuse('source: a request cannot name a file; send its text as "sdp"');
  const settings = { ...defaults, ...own };
  const fault = scheduleFault(settings);
  return fault
    ? refuse(fault)
    : {
        ...settings,
        source: source === undefined ? sdpSource('SDP', Buffer.from(sdp ?? '')) : await readSource(source),
      };
}

import { createServer } from 'node:http';
import { getRequestListener, type HttpBindings } from '@hono/node-server';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { secureHeaders } from 'hono/secure-headers';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { AsfrecError, type ErrorCode } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import { foreignHeader, isAuthorized } from '../config/access.js';
import type { Listener, ServerContext } from '../daemon/server-context.js';
import { callRoutes } from './calls.js';
import { clusterRoutes } from './cluster/routes.js';
import { ExportCache } from './export-cache.js';
import { exportRoutes } from './exports.js';
import { Presenter } from './hls/presenter.js';
import { hlsRoutes } from './hls/routes.js';
import { metricsRoutes } from './metrics.js';
import { pageRoutes } from './page.js';
import { recordingRoutes } from './recordings.js';
import { sessionRoutes } from './sessions.js';

const STATUS: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  NOTHING: 404,
  EXISTS: 409,
  BUSY: 503,
  FILE: 500,
  DAMAGED: 422,
  UNSUPPORTED: 422,
  PROTECTED: 422,
};
const SELF = ["'self'"];
const NONE = ["'none'"];
const IDLE_MS = 120_000;

export function httpServer(context: ServerContext): Listener {
  const app = new Hono<{ Bindings: HttpBindings }>();
  app.use(
    secureHeaders({
      strictTransportSecurity: false,
      contentSecurityPolicy: {
        defaultSrc: NONE,
        scriptSrc: SELF,
        styleSrc: SELF,
        imgSrc: SELF,
        // A Media Source is attached to a video element by a blob: URL.
        mediaSrc: [...SELF, 'blob:'],
        connectSrc: SELF,
        baseUri: NONE,
        formAction: NONE,
        frameAncestors: NONE,
        requireTrustedTypesFor: ["'script'"],
      },
    }),
  );
  app.use(async (c, next) => {
    const foreign = foreignHeader(
      context.access,
      c.env.incoming.socket.localAddress ?? '',
      c.req.header('host'),
      c.req.header('origin'),
    );
    if (foreign)
      return c.json(
        { error: `the ${foreign} header is not this server's${foreign === 'Host' ? '; add the name to "hosts"' : ''}` },
        403,
      );
    if (isAuthorized(context.access, c.req.header('authorization'))) return next();
    return c.json({ error: 'the token is missing or wrong' }, 401, {
      'WWW-Authenticate': 'Basic realm="asfrec: the token is the password", charset="UTF-8"',
    });
  });
  // Whoever waits for an answer before sending must not lose the first packets.
  app.use(async (_, next) => {
    await context.daemon?.receiving;
    return next();
  });
  app.route('/', metricsRoutes(context));
  app.route('/api/sessions', sessionRoutes(context));
  app.route('/api/cluster', clusterRoutes(context));
  app.route('/api/calls', callRoutes(context));
  app.route('/', recordingRoutes(context));
  const exportCache = new ExportCache(() => context.catalogue.access);
  app.route('/', exportRoutes(context, exportCache));
  const presenter = new Presenter(context);
  app.route('/', hlsRoutes(context, presenter));
  app.route('/', pageRoutes(context));
  app.notFound((c) => c.json({ error: 'there is nothing here' }, 404));
  app.onError((error, c) => {
    if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
    if (error instanceof AsfrecError)
      return c.json(
        { error: error.message.replaceAll(`${context.library.directory}/`, ''), code: error.code },
        STATUS[error.code] ?? 400,
      );
    context.log.error({ err: error }, 'a request failed');
    return c.json({ error: 'an internal error; see the log' }, 500);
  });

  const server = createServer(getRequestListener(app.fetch)).setTimeout(IDLE_MS);
  server.maxConnections = LIMITS.httpConnections;
  return {
    server,
    close() {
      server.close().closeAllConnections();
      exportCache.close();
      presenter.close();
    },
  };
}

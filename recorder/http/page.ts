/** The web page's files, and what it needs to know of the server. */
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { extname } from 'node:path';
import { Hono } from 'hono';
import type { ServerContext } from '../daemon/server-context.js';

/** The field names are stable; new ones may be added. */
export interface ServerInfo {
  /** False under `serve`, which has no sessions. */
  daemon: boolean;
  /** Its name, if it is a node of a cluster. */
  node?: string;
  rtsp: { address: string; port: number } | null;
}

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

const LIBRARIES = new Map([
  ['hls.js', 'hls.js/dist/hls.min.mjs'],
  ['uplot.js', 'uplot/dist/uPlot.esm.js'],
  ['uplot.css', 'uplot/dist/uPlot.min.css'],
]);

/** Scripts are served from the build output, and the other files from the source tree. */
function fileOf(name: string): string | URL {
  const library = LIBRARIES.get(name);
  if (library) return createRequire(import.meta.url).resolve(library);
  return new URL(name.endsWith('.js') ? `../web/${name}` : `../../../recorder/web/static/${name}`, import.meta.url);
}

export function pageRoutes(context: ServerContext): Hono {
  const app = new Hono();
  app.get('/api/server', (c) => {
    const { daemon, rtsp } = context;
    const info: ServerInfo = {
      daemon: Boolean(daemon),
      ...(daemon?.cluster && { node: daemon.cluster.node }),
      rtsp: rtsp ? { address: rtsp.address, port: rtsp.port } : null,
    };
    return c.json(info);
  });
  app.on('GET', ['/', '/web/:name{[a-z/-]+\\.[a-z]+}'], async (c) => {
    const name = c.req.param('name') ?? 'index.html';
    const type = TYPES[extname(name)];
    const text = type && (await readFile(fileOf(name), 'utf8').catch(() => undefined));
    return text ? c.body(text, 200, { 'Content-Type': type, 'Cache-Control': 'no-cache' }) : c.notFound();
  });
  return app;
}

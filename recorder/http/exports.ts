import { Hono } from 'hono';
import { AsfrecError } from '../../src/errors.js';
import { CONTAINERS, type Container } from '../../src/export/containers.js';
import type { MediaChoice } from '../../src/export/media.js';
import type { ServerContext } from '../daemon/server-context.js';
import { choice, duration, SETTINGS, STREAM_NUMBER, type ValueType } from '../settings/settings.js';
import { download } from './download.js';
import type { ExportCache } from './export-cache.js';

const TYPES: Record<Container, string> = {
  mp4: 'video/mp4',
  mkv: 'video/x-matroska',
  webm: 'video/webm',
  wav: 'audio/wav',
  ts: 'video/mp2t',
};

function parsed<T>(name: string, type: ValueType<T>, text: string): T {
  const value = type.parse(text);
  if (value === undefined) throw new AsfrecError('USAGE', `"${name}" takes ${type.expected}`);
  return value;
}

/** Without a value it is `all`, as the flag is. */
function mixOf(text: string | undefined): MediaChoice['mix'] {
  if (text === undefined) return undefined;
  return ['', '1', 'true'].includes(text) ? 'all' : parsed('mix', choice('auto', 'all', 'none'), text);
}

function choiceOf({ format = '', streams, start, end, clock, mix }: Record<string, string | undefined>): MediaChoice {
  return {
    container: parsed('format', choice(...CONTAINERS), format),
    streams: streams ? streams.split(',').map((text) => parsed('streams', STREAM_NUMBER, text)) : undefined,
    startMs: start ? parsed('start', duration(), start) : undefined,
    clock: clock ? parsed('clock', SETTINGS.clock.type, clock) : undefined,
    mix: mixOf(mix),
    endMs: end ? parsed('end', duration(), end) : undefined,
  };
}

export function exportRoutes({ library }: ServerContext, exportCache: ExportCache): Hono {
  const app = new Hono();
  app.get('/api/reports/:path{.+}', async (c) =>
    c.json(await exportCache.report(await library.find(c.req.param('path')))),
  );
  app.get('/api/waveforms/:path{.+}', async (c) =>
    c.json(await exportCache.waveforms(await library.find(c.req.param('path')))),
  );
  app.get('/api/exports/:path{.+}', async (c) => {
    const chosen = choiceOf(c.req.query());
    const entry = await library.find(c.req.param('path'));
    const { file, startMs, notes, warnings } = await exportCache.export(entry, chosen);
    const response = await download(c.req.raw, file, {
      name: entry.path.replace(/asf$/i, chosen.container),
      type: TYPES[chosen.container],
    });
    response.headers.set('Asfrec-Start-Ms', `${startMs}`);
    // These lines hold only the names of known codecs, and numbers.
    if (notes.length > 0) response.headers.set('Asfrec-Notes', JSON.stringify(notes));
    if (warnings.length > 0) response.headers.set('Asfrec-Warnings', JSON.stringify(warnings));
    return response;
  });
  return app;
}

import { type Context, Hono } from 'hono';
import { AsfrecError } from '../../src/errors.js';
import { CONTAINERS, type Container } from '../../src/export/containers.js';
import type { MediaChoice } from '../../src/export/media.js';
import type { Located } from '../catalogue/located.js';
import { avoidingDeadNodes } from '../catalogue/reading/playlist.js';
import type { ServerContext } from '../daemon/server-context.js';
import { isAsf } from '../disk/paths.js';
import { choice, duration, SETTINGS, STREAM_NUMBER, type ValueType } from '../settings/settings.js';
import { download } from './download.js';
import type { ExportCache } from './export-cache.js';
import { periodOf, type Query } from './query.js';

const TYPES: Record<Container, string> = {
  mp4: 'video/mp4',
  mkv: 'video/x-matroska',
  webm: 'video/webm',
  wav: 'audio/wav',
  ts: 'video/mp2t',
};

/** An export holds the header of each of its files. */
const MAX_FILES = 4096;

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

function choiceOf({ format = '', streams, start, end, clock, mix }: Query): MediaChoice {
  return {
    container: parsed('format', choice(...CONTAINERS), format),
    streams: streams ? streams.split(',').map((text) => parsed('streams', STREAM_NUMBER, text)) : undefined,
    startMs: start ? parsed('start', duration(), start) : undefined,
    clock: clock ? parsed('clock', SETTINGS.clock.type, clock) : undefined,
    mix: mixOf(mix),
    endMs: end ? parsed('end', duration(), end) : undefined,
  };
}

const INCOMPLETE = "the catalogue has a fault, so some of the session's files may be missing; /healthz names it";
const UNREADABLE = "a file among the session's cannot be opened, and is left out; the log and the listing name it";

export function exportRoutes({ catalogue }: ServerContext, exportCache: ExportCache): Hono {
  const app = new Hono();
  const find = ({ req }: Context): Promise<Located> => catalogue.find(req.param('path') ?? '', req.query('node'));
  app.get('/api/reports/:path{.+}', async (c) => c.json(await exportCache.report(await find(c))));
  app.get('/api/waveforms/:path{.+}', async (c) => c.json(await exportCache.waveforms(await find(c))));
  app.get('/api/exports/:path{.+}', async (c) => {
    const [name, query] = [c.req.param('path'), c.req.query()];
    // A session's `start` and `end` are times of the wall clock, and a recording's count from its start.
    const period = isAsf(name) ? undefined : periodOf(query);
    const chosen = choiceOf(period ? { ...query, start: undefined, end: undefined } : query);
    const files = period
      ? await catalogue.named(name, period.fromMs, period.toMs, MAX_FILES, query.node)
      : [await find(c)];
    if (files.length === 0) throw new AsfrecError('NOTHING', 'there is no such recording');
    const { file, startMs, notes, warnings } = await exportCache.export(
      await avoidingDeadNodes(files, catalogue.access),
      chosen,
      period,
    );
    const response = await download(c.req.raw, file, {
      name: `${name.replace(/\.asf$/i, '')}.${chosen.container}`,
      type: TYPES[chosen.container],
    });
    response.headers.set('Asfrec-Start-Ms', `${startMs}`);
    // These lines hold only the names of known codecs, and numbers.
    if (notes.length > 0) response.headers.set('Asfrec-Notes', JSON.stringify(notes));
    const all = [...warnings];
    if (period && catalogue.faults.length > 0) all.push(INCOMPLETE);
    if (period && (await catalogue.mayLack(files))) all.push(UNREADABLE);
    if (all.length > 0) response.headers.set('Asfrec-Warnings', JSON.stringify(all));
    return response;
  });
  return app;
}

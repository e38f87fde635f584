import { Hono } from 'hono';
import type { Call } from '../../src/call.js';
import { AsfrecError } from '../../src/errors.js';
import type { Quality } from '../../src/inspect/quality.js';
import { isRemote, openerFor } from '../catalogue/reading/locations.js';
import { MAX_SEARCH, termsOf } from '../catalogue/search-text.js';
import type { Found } from '../catalogue/service.js';
import { NO_QUALITY, type Row, SORT_KEYS } from '../catalogue/store.js';
import type { ServerContext } from '../daemon/server-context.js';
import { download, relay } from './download.js';

/** A recording in the API's listing. The field names are stable; new ones may be added. */
export interface ListedRecording extends Quality {
  /** Under the directory. */
  path: string;
  /** The daemon's session that it is from. */
  session: string | null;
  title: string | null;
  /** ISO 8601. */
  startTime: string;
  durationMs: number;
  bytes: number;
  format: string | null;
  codecs: string[];
  /** Why it cannot be read as a recording. */
  error: string | null;
  call: Call | null;
  /** The node of the cluster that recorded it. */
  node: string | null;
  /** The archive has it, whether or not a node's disk still does. */
  archived: boolean;
}

export interface Listing extends Omit<Found, 'rows'> {
  recordings: ListedRecording[];
}

const PAGE = { default: 100, max: 10_000 } as const;

function listed(row: Row): ListedRecording {
  const { path, session, title, startMs, durationMs, bytes, format, codecs, error, call, quality } = row;
  const startTime = new Date(startMs).toISOString();
  return {
    path,
    session,
    title,
    startTime,
    durationMs,
    bytes,
    format,
    codecs,
    error,
    call,
    node: row.node || null,
    archived: row.archive !== undefined,
    ...(quality ?? NO_QUALITY),
  };
}

export function recordingRoutes({ library, catalogue }: ServerContext): Hono {
  const app = new Hono();
  app.get('/api/recordings', async (c) => {
    const { q = '', session, from, to, offset = '0', limit = `${PAGE.default}`, ...more } = c.req.query();
    const [fromMs = -Infinity, toMs = Infinity] = [from, to].map((time) =>
      time === undefined ? undefined : Date.parse(time),
    );
    if (Number.isNaN(fromMs) || Number.isNaN(toMs))
      return c.json({ error: '"from" and "to" take times in ISO 8601' }, 400);
    if (!/^\d+$/.test(offset) || !/^\d+$/.test(limit) || Number(limit) > PAGE.max) {
      return c.json({ error: `"offset" and "limit" take whole numbers, and "limit" at most ${PAGE.max}` }, 400);
    }
    const sort = SORT_KEYS.find((key) => key === (more.sort ?? 'start'));
    // The worst come first, whichever the figure.
    const { order = sort === 'mos' ? 'asc' : 'desc', partial } = more;
    if (!sort || !['asc', 'desc'].includes(order))
      return c.json({ error: `"sort" takes one of ${SORT_KEYS.join(', ')}, and "order" takes asc or desc` }, 400);
    if (q.length > MAX_SEARCH.characters || termsOf(q).length > MAX_SEARCH.terms)
      return c.json(
        { error: `"q" takes at most ${MAX_SEARCH.characters} characters and ${MAX_SEARCH.terms} words` },
        400,
      );
    const page = { sort, isAscending: order === 'asc', offset: Number(offset), limit: Number(limit) };
    const query = { text: q, session, fromMs, toMs, ...page };
    const { total, sessions, rows, pending } = await catalogue.search(query, partial === '1');
    return c.json({ total, sessions, recordings: rows.map(listed), pending } satisfies Listing);
  });
  app.get('/api/recordings/:path{.+}', async (c) => {
    const [asked, { node, local }] = [c.req.param('path'), c.req.query()];
    const type = 'video/x-ms-asf';
    if (local === '1') {
      if (node !== undefined && node !== catalogue.node) throw new AsfrecError('NOTHING', 'this is another node');
      const { file, path } = await library.find(asked);
      return download(c.req.raw, file, { name: path, type });
    }
    const found = await catalogue.find(asked, node);
    const { file, path: name, modifiedMs } = found;
    if (!isRemote(file)) return download(c.req.raw, file, { name, type });
    return relay(c.req.raw, await openerFor([found], catalogue.access)(file), modifiedMs, { name, type });
  });
  return app;
}

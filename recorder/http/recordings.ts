import { Hono } from 'hono';
import { formatName } from '../../src/sdp/payload-format.js';
import type { ServerContext } from '../daemon/server-context.js';
import type { LibraryEntry } from '../disk/library.js';
import { download } from './download.js';

/** A recording in the API's listing. The field names are stable; new ones may be added. */
export interface ListedRecording {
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
}

const PAGE = { default: 100, max: 10_000 } as const;

const startMsOf = ({ recording, modifiedMs }: LibraryEntry): number =>
  recording ? recording.startUs / 1000 : modifiedMs;

function listed(entry: LibraryEntry): ListedRecording {
  const { path, session, recording, bytes, error } = entry;
  return {
    path,
    session: session ?? null,
    title: recording?.title ?? null,
    startTime: new Date(startMsOf(entry)).toISOString(),
    durationMs: recording?.durationMs ?? 0,
    bytes,
    format: recording?.format ?? null,
    codecs: [...new Set(recording?.streams.map(({ format }) => formatName(format)))].slice(0, 16),
    error: error ?? null,
  };
}

export function recordingRoutes({ library }: ServerContext): Hono {
  const app = new Hono();
  app.get('/api/recordings', async (c) => {
    const { session, from, to, offset = '0', limit = `${PAGE.default}` } = c.req.query();
    const [fromMs = -Infinity, toMs = Infinity] = [from, to].map((time) =>
      time === undefined ? undefined : Date.parse(time),
    );
    if (Number.isNaN(fromMs) || Number.isNaN(toMs))
      return c.json({ error: '"from" and "to" take times in ISO 8601' }, 400);
    if (!/^\d+$/.test(offset) || !/^\d+$/.test(limit) || Number(limit) > PAGE.max) {
      return c.json({ error: `"offset" and "limit" take whole numbers, and "limit" at most ${PAGE.max}` }, 400);
    }
    const all = await library.list();
    const chosen = all
      .filter(
        (each) =>
          (session === undefined || (each.session ?? '') === session) && each.endMs >= fromMs && startMsOf(each) < toMs,
      )
      .sort((a, b) => startMsOf(b) - startMsOf(a) || (a.path < b.path ? -1 : 1));
    return c.json({
      total: chosen.length,
      sessions: [...new Set(all.flatMap((each) => each.session ?? []))].sort(),
      recordings: chosen.slice(Number(offset), Number(offset) + Number(limit)).map(listed),
    });
  });
  app.get('/api/recordings/:path{.+}', async (c) => {
    const { file, path } = await library.find(c.req.param('path'));
    return download(c.req.raw, file, { name: path, type: 'video/x-ms-asf' });
  });
  return app;
}

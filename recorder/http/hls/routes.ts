import { Hono } from 'hono';
import { AsfrecError } from '../../../src/errors.js';
import type { Kind } from '../../../src/hls/segment-list.js';
import type { Choice } from '../../../src/hls/selection.js';
import { avoidingDeadNodes } from '../../catalogue/reading/playlist.js';
import type { ServerContext } from '../../daemon/server-context.js';
import { isPart } from '../../disk/library.js';
import { STREAM_NUMBER } from '../../settings/settings.js';
import { periodOf, type Query } from '../query.js';
import type { Description, Presenter } from './presenter.js';

const FIRST_FILE = /^(.+)\/(index|live)\.(m3u8|json)$/;
/** The files that playlists name: a Media Playlist, an initialization section or a segment. */
const OTHER_FILE = /\/([0-9a-f]{16})-(video|audio)(?:(\.m3u8)|\.mp4|-(\d{1,9})\.m4s)$/;
const PLAYLIST_HEADERS = { 'Content-Type': 'application/vnd.apple.mpegurl', 'Cache-Control': 'no-cache' };
const MAX_FILES = 4096;

function choiceOf({ video, audio }: Query): Choice {
  const numberOf = (name: string, text: string): number => {
    const number = STREAM_NUMBER.parse(text);
    if (number === undefined) throw new AsfrecError('USAGE', `"${name}" takes ${STREAM_NUMBER.expected}, or none`);
    return number;
  };
  return {
    video: video === undefined || video === 'none' ? video : numberOf('video', video),
    audio:
      audio === undefined || audio === 'none'
        ? audio
        : [...new Set(audio.split(','))].map((text) => numberOf('audio', text)),
  };
}

async function describe({ library, catalogue }: ServerContext, path: string, query: Query): Promise<Description> {
  const { fromMs, toMs } = periodOf(query);
  const asked = { choice: choiceOf(query), range: { fromMs, toMs } };
  if (isPart(path)) return { ...asked, files: [await library.findPart(path)] };
  const files = await catalogue.named(path, fromMs, toMs, MAX_FILES, query.node);
  if (files.length === 0) throw new AsfrecError('NOTHING', 'there is no such recording');
  // A presentation is kept by its files, so one that was made with a node is not used without it.
  return { ...asked, files: await avoidingDeadNodes(files, catalogue.access) };
}

export function hlsRoutes(context: ServerContext, presenter: Presenter): Hono {
  return new Hono().get('/api/hls/:path{.+}', async (c) => {
    const [, path, form, extension] = FIRST_FILE.exec(c.req.param('path')) ?? [];
    if (path !== undefined) {
      const subject =
        form === 'live'
          ? await presenter.live(path, choiceOf(c.req.query()))
          : presenter.recorded(await describe(context, path, c.req.query()));
      if (extension === 'json') return c.json(await presenter.request((thread) => thread.call('offer', subject)));
      return c.body(await presenter.request((thread) => thread.call('playlist', subject)), 200, PLAYLIST_HEADERS);
    }
    const [, id, name, isPlaylist, digits] = OTHER_FILE.exec(c.req.param('path')) ?? [];
    if (id === undefined) return c.notFound();
    const [subject, kind, number] = [presenter.subject(id), name as Kind, digits ? Number(digits) : undefined];
    if (isPlaylist)
      return c.body(await presenter.request((thread) => thread.call('playlist', subject, kind)), 200, PLAYLIST_HEADERS);
    const bytes = await presenter.request((thread) => thread.call('segment', subject, kind, number));
    return c.body(bytes as Uint8Array<ArrayBuffer>, 200, { 'Content-Type': `${kind}/mp4` });
  });
}

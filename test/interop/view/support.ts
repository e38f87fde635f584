import { once } from 'node:events';
import { mkdirSync, realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import { onTestFinished, vi } from 'vitest';
// The servers start threads, which need the built program.
import { Servers } from '../../../dist/recorder/cli/servers.js';
import { Library } from '../../../dist/recorder/disk/library.js';
import { ownRecord } from '../../../src/asf-mapping/records.js';
import { workspace } from '../../support/cli.js';
import { client } from '../../support/daemon.js';
import { range, sdp } from '../../support/packets.js';
import { EPOCH_US, record } from '../../support/record.js';
import { L16, tone, toneAt } from '../hls/support.js';

export const TOKEN = 'a-token-of-the-test';
export const timeAt = (seconds) => new Date(EPOCH_US / 1000 + 1000 * seconds).toISOString();
export const sent = (from, to) => Int16Array.from(range(8000 * (to - from)), (i) => toneAt(437, 8000 * from + i));

/** The seconds `from` to `to` of one tone, as a daemon's run would have recorded them. */
export function segment(run, from, to, { name = 'radio' } = {}) {
  const packets = tone(437, 50 * to).slice(50 * from);
  return record(packets, {
    sdp: sdp(...L16),
    format: 'playable',
    records: [ownRecord('name', name), ownRecord('run', `${run} ${from * 1e6}`)],
  });
}

/** A server of ranges that stands for the store, and the `ArchiveContents` of a node that uses it. */
export async function startStore() {
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'test');
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'test');
  const [objects, ranges] = [new Map(), []];
  const server = createServer((request, response) => {
    const { content } = objects.get(`s3:/${decodeURIComponent(request.url)}`) ?? {};
    ranges.push(request.headers.range);
    if (!content) return response.writeHead(404).end();
    const [first, last] = request.headers.range.match(/\d+/g).map(Number);
    const part = content.subarray(first, last + 1);
    response
      .writeHead(206, { 'Content-Range': `bytes ${first}-${first + part.length - 1}/${content.length}` })
      .end(part);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    vi.unstubAllEnvs();
    server.close().closeAllConnections();
  });
  return {
    objects,
    ranges,
    put(path, content, node) {
      const file = { url: `s3://bucket/${node ?? 'solo'}/${path}`, path, node, bytes: content.length, modifiedMs: 1 };
      objects.set(file.url, { file, content });
      return file;
    },
    contents: () => ({
      access: { endpoint: `http://127.0.0.1:${server.address().port}` },
      async *list() {
        for (const { file } of objects.values()) yield file;
      },
    }),
  };
}

/** A daemon's servers over some files, with no sessions. */
export async function startNode(files, { cluster, archive, path = workspace() }) {
  mkdirSync(path('out'), { recursive: true });
  for (const [name, bytes] of Object.entries(files)) path(`out/${name}`, bytes);
  const lines = [];
  const say = (...parts) => lines.push(JSON.stringify(parts));
  const daemon = {
    archive,
    sessions: { status: async () => [] },
    get faults() {
      return servers.faults;
    },
  };
  const library = new Library(realpathSync(path('out')));
  const servers = new Servers({ library, log: { info: say, warn: say, error: say }, daemon });
  const anywhere = { address: '127.0.0.1', port: 0 };
  await servers.configure({ http: anywhere, rtsp: anywhere, token: TOKEN, hosts: [], cluster });
  let closed;
  const close = () => (closed ??= servers.close());
  onTestFinished(close);
  const [port, rtspPort] = ['http', 'rtsp'].map((kind) =>
    Number(new RegExp(`${kind}://[\\d.]+:(\\d+)`).exec(lines)[1]),
  );
  const get = (url, headers) => client(port)('GET', url, { headers: { authorization: `Bearer ${TOKEN}`, ...headers } });
  const list = async (query = '') =>
    (await get(`/api/recordings?${query}`)).json.recordings
      .map(({ node, path, archived }) => `${node ? `${node}:` : ''}${path}${archived ? '*' : ''}`)
      .join(' ');
  return {
    path,
    archive,
    lines,
    close,
    get,
    list,
    rtspPort,
    url: (rest) => `http://x:${TOKEN}@127.0.0.1:${port}${rest}`,
  };
}

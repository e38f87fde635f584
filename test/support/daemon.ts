import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { asfrec, workspace } from './cli.js';
import { replayedRtp } from './record.js';

export const session = (name, port, more) => ({ name, source: `rtp://127.0.0.1:${port}`, ...more });

export const filesIn = (directory, ending = '.asf') => {
  try {
    return readdirSync(directory, { recursive: true })
      .filter((name) => name.endsWith(ending))
      .sort()
      .map((name) => join(directory, name));
  } catch {
    return [];
  }
};

/** The RTP of all recordings under a directory, in the order in which it arrived. */
export async function storedIn(directory) {
  const files = await Promise.all(filesIn(directory).map(async (file) => ({ bytes: readFileSync(file) })));
  const segments = await Promise.all(files.map(({ bytes }) => replayedRtp(bytes)));
  return segments.sort((a, b) => a[0].bytes.readUInt16BE(2) - b[0].bytes.readUInt16BE(2)).flat();
}

/** `fetch` would tidy the path, and would not let a test choose the Host header. */
export function client(port) {
  return (method, path, { body, headers } = {}) =>
    new Promise((resolve, reject) => {
      const sent = request({ host: '127.0.0.1', port, method, path, headers, agent: false }, async (response) => {
        const bytes = Buffer.concat(await response.toArray());
        const json =
          bytes.length > 0 && response.headers['content-type']?.includes('json') ? JSON.parse(bytes) : undefined;
        resolve({ status: response.statusCode, headers: response.headers, bytes, json });
      });
      sent.on('error', reject).end(typeof body === 'object' ? JSON.stringify(body) : body);
    });
}

const portIn = ({ stderr }, scheme) => Number(new RegExp(`${scheme}://[\\d.]+:(\\d+)`).exec(stderr)?.[1]);

/** Runs a config that records to `out` and serves HTTP on a free port. */
export async function startDaemon(config, path = workspace(), run = asfrec) {
  const write = (changed) => path('config.json', JSON.stringify({ directory: 'out', http: '127.0.0.1:0', ...changed }));
  const child = run('run', write(config));
  await child.says(/"msg":"started"/);
  const portOf = (scheme) => portIn(child, scheme);
  const call = client(portOf('http'));
  const status = async (name) => (await call('GET', `/api/sessions/${name}`)).json;
  return { child, path, write, call, status, portOf, out: path('out') };
}

export async function startServing(directory, run = asfrec) {
  const child = run('serve', directory, '--http', '127.0.0.1:0', '--rtsp', '127.0.0.1:0');
  await child.says(/"msg":"started"/);
  return { child, port: portIn(child, 'http'), rtspPort: portIn(child, 'rtsp') };
}

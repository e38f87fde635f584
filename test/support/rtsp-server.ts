import { once } from 'node:events';
import { mkdirSync, realpathSync } from 'node:fs';
import { onTestFinished } from 'vitest';
// The catalogue starts a thread, which needs the built program.
import { Catalogue } from '../../dist/recorder/catalogue/catalogue.js';
import { Library } from '../../recorder/disk/library.js';
import { rtspServer } from '../../recorder/rtsp-server/server.js';
import { workspace } from './cli.js';
import { record } from './record.js';
import { rtspClient } from './rtsp.js';

/** Our RTSP server in this process, and a client of it. `files` maps names to the arguments of `record`. */
export async function serve(files, { token, timeoutMs } = {}) {
  const path = workspace();
  mkdirSync(path('dir'));
  for (const [name, [packets, options]] of Object.entries(files))
    path(`dir/${name}`, await record(packets, { format: 'playable', ...options }));
  const library = new Library(realpathSync(path('dir')));
  const catalogue = new Catalogue({ library, log: console, lock: async () => () => {} });
  onTestFinished(() => catalogue.close());
  const context = { library, catalogue, access: { token }, log: console };
  const { server, close } = rtspServer(context, timeoutMs);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(close);
  const { port } = server.address();
  return { port, server, client: await rtspClient(port) };
}

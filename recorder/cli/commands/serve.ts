import { once } from 'node:events';
import { realpath, stat } from 'node:fs/promises';
import type { Endpoint } from '../../../src/address.js';
import { AsfrecError, aboutFile } from '../../../src/errors.js';
import { accessFault } from '../../config/access.js';
import { Library } from '../../disk/library.js';
import { removeLeftoverExports } from '../../http/export-folder.js';
import { createLogger } from '../../logger.js';
import { Servers } from '../servers.js';
import { stopSignal } from '../signals.js';

interface ServeOptions {
  http?: Endpoint;
  rtsp?: Endpoint;
  hosts?: string[];
}

const DEFAULTS = { http: { address: '127.0.0.1', port: 8080 }, rtsp: { address: '127.0.0.1', port: 8554 } };

export async function serve(directory: string, options: ServeOptions): Promise<void> {
  const stopped = once(stopSignal().signal, 'abort');
  const { http, rtsp } = (options.http ?? options.rtsp) ? options : DEFAULTS;
  const token = process.env.ASFREC_TOKEN || undefined;
  const fault = accessFault(http, token) ?? accessFault(rtsp, token);
  if (fault) throw new AsfrecError('USAGE', fault);
  const real = await aboutFile(directory, () => realpath(directory));
  if (!(await stat(real)).isDirectory()) throw new AsfrecError('FILE', `${directory}: is not a directory`);
  await removeLeftoverExports();
  const log = createLogger();
  const servers = new Servers({ library: new Library(real), log });
  await servers.configure({ http, rtsp, token, hosts: options.hosts ?? [] });
  log.info({ directory: real }, 'started');
  await stopped;
  await servers.close();
}

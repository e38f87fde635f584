import { once } from 'node:events';
import { access, constants, stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { type Endpoint, formatEndpoint } from '../../../src/address.js';
import { AsfrecError, aboutFile, messageOf } from '../../../src/errors.js';
import { withScratch } from '../../../src/io/file.js';
import { counted } from '../../../src/text.js';
import { bindingsOfSpec } from '../../config/clashes.js';
import { type Config, loadConfig } from '../../config/load.js';
import { isLocked } from '../../daemon/lock.js';
import { openFilesWarning } from '../../daemon/open-files.js';
import { descriptionOf, warnAbout } from '../../input/source.js';
import { openSocket } from '../../net/dgram-receiver.js';
import { networkError } from '../../net/interfaces.js';
import { forecastRetention, nearestExisting, retentionFault, tryPrograms } from '../../segments/preflight.js';
import { print, terminal } from '../terminal.js';

/** Finds what would keep a config from running here. It leaves nothing behind, and joins no group. */
export async function check(file: string): Promise<void> {
  const config = await loadConfig(file);
  for (const warning of config.warnings) terminal.warn(warning);
  for (const { name, source } of config.sessions)
    warnAbout(descriptionOf(source), { info() {}, warn: (message) => terminal.warn(`session ${name}: ${message}`) });
  const shortage = await openFilesWarning(config.sessions, config.workers, config.callFeeds);
  if (shortage) terminal.warn(shortage);
  const programs = await tryPrograms(config, config.base);
  for (const [, warning] of programs) if (warning) terminal.warn(warning);

  const faults: string[] = [];
  const attempt = (key: string, work: Promise<unknown>): Promise<unknown> =>
    work.catch((error: unknown) => faults.push(`${file}: ${key}: ${messageOf(error)}`));
  await attempt('directory', tryDirectory(config.directory));
  if (config.cluster)
    await attempt('cluster.database', (await import('../../cluster/check.js')).tryDatabase(config.cluster.database));
  const archive =
    config.archive && new (await import('../../archive/destination.js')).Destination(config.archive, config.base);
  if (archive) await attempt('archive', archive.test());
  const unmet = await retentionFault(config.directory, config.retention);
  if (unmet) faults.push(`${file}: ${unmet}`);
  // A running daemon would already have these ports open.
  if (await isLocked(config.directory))
    terminal.info('a daemon is running in this directory, so the ports are not tried');
  else for (const [key, work] of portTrials(config)) await attempt(key, work());
  if (faults.length > 0) throw new AsfrecError('BAD_CONFIG', faults.slice(0, 10).join('\n'));
  const journal = await archive?.journalIn(config.directory);
  print([
    `${file}: ${counted(config.sessions.length, 'session')}${config.sap ? ' and SAP' : ''}${config.callFeeds.length > 0 ? ' and calls' : ''}, recording to ${config.directory}`,
    ...programs.flatMap(([program, warning]) => (warning ? [] : `onSegment: ${program} can be run`)),
    ...(config.archive ? [`archive: ${config.archive.url} can be listed and written to`] : []),
    ...(await forecastRetention(
      config.directory,
      config.retention,
      undefined,
      (each) => journal?.isStored(each) ?? true,
    )),
  ]);
}

/** The daemon creates a missing directory, so this checks that the nearest existing ancestor is writable. */
async function tryDirectory(directory: string): Promise<void> {
  const nearest = await nearestExisting(directory);
  await aboutFile(nearest, async () => {
    if (!(await stat(nearest)).isDirectory()) throw new AsfrecError('FILE', `${nearest}: is not a directory`);
    await access(nearest, constants.W_OK);
  });
  await withScratch(`${nearest}/.check`, async () => {}).catch((error: Error) => {
    throw new AsfrecError('FILE', `${nearest}: no file can be made there (${error.message.split(': ').at(-1)})`);
  });
}

function* portTrials(config: Config): Generator<[key: string, work: () => Promise<unknown>]> {
  for (const [key, place] of Object.entries({ http: config.http, rtsp: config.rtsp }))
    if (place) yield [key, () => tryServer(place)];
  for (const feed of config.callFeeds) {
    if (feed.kind === 'mirror') yield ['mirror.interface', () => tryMirror(feed.interface)];
    else
      yield [
        'siprec.listen',
        async () => (await (await import('../../calls/siprec/listener.js')).bindSip(feed.listen)).close(),
      ];
  }
  for (const [index, spec] of config.sessions.entries()) {
    for (const binding of bindingsOfSpec(spec).filter(({ isGroup }) => !isGroup)) {
      yield [`sessions[${index}].source`, async () => once((await openSocket(binding)).close(), 'close')];
    }
  }
}

/** The socket is never bound, so it reads nothing and leaves the interface as it is. */
async function tryMirror(name: string): Promise<void> {
  const socket = new (await import('../../net/ring/packet-socket.js')).PacketSocket(name);
  const { linkFault } = socket;
  socket.close();
  if (linkFault) terminal.warn(`mirror.interface: ${linkFault}`);
}

async function tryServer(place: Endpoint): Promise<void> {
  const server = createServer().listen(place.port, place.address);
  await once(server, 'listening').catch((error: unknown) =>
    Promise.reject(networkError(`listen on ${formatEndpoint(place)}`, error)),
  );
  server.close();
}

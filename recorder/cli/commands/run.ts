import { once } from 'node:events';
import pLimit from 'p-limit';
import { AsfrecError } from '../../../src/errors.js';
import { loadConfig } from '../../config/load.js';
import { Daemon } from '../../daemon/daemon.js';
import { removeLeftoverExports } from '../../http/export-folder.js';
import { createLogger } from '../../logger.js';
import { Servers } from '../servers.js';
import { stopSignal } from '../signals.js';

export async function run(file: string): Promise<void> {
  const { signal } = stopSignal();
  const stopped = once(signal, 'abort');
  const serially = pLimit(1);
  const started = serially(async () => {
    const config = await loadConfig(file);
    const log = createLogger(config.logLevel);
    await removeLeftoverExports();
    return { log, daemon: await Daemon.start(config, log, (context) => new Servers(context)) };
  });
  const reload = async (): Promise<void> => {
    const { log, daemon } = await started;
    try {
      if (!signal.aborted) await daemon.reload(await loadConfig(file));
      daemon.reloads.hasLastFailed = false;
    } catch (error) {
      daemon.reloads.failures++;
      daemon.reloads.hasLastFailed = true;
      log.error(
        error instanceof AsfrecError ? {} : { err: error },
        `not reloaded, so the old config runs on: ${(error as Error).message}`,
      );
    }
  };
  process.on('SIGHUP', () => void serially(reload).catch(() => {}));

  const { log, daemon } = await started;
  const err = await Promise.race([stopped.then(() => undefined), daemon.broken]);
  if (err) process.exitCode = 1;
  if (err instanceof AsfrecError) log.error(`stopping: ${err.message}`);
  else log[err ? 'error' : 'info']({ err }, 'stopping');
  await serially(() => daemon.stop());
  if (daemon.segments.unfinished.length > 0) process.exitCode = 1;
  log.info('stopped');
}

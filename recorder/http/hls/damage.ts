import { keepNewest } from '../../../src/collections.js';
import { DamageLog } from '../../../src/reader/damage-log.js';
import type { Logger } from '../../logger.js';
import type { Damage } from './worker.js';

/** Beyond this, the file whose damage was met longest ago is forgotten. */
export const MAX_DAMAGED_FILES = 256;

/** Every segment opens its file anew, and every viewer meets the same damage, so what has been logged is kept here. */
export function damageLogger(log: Logger): (damage: Damage) => void {
  const logs = new Map<string, DamageLog>();
  return ({ file, message }) => {
    const own = logs.get(file) ?? new DamageLog((text) => log.warn({ file }, `HLS: ${text}`));
    logs.delete(file);
    logs.set(file, own);
    keepNewest(logs, MAX_DAMAGED_FILES);
    own.add(message);
  };
}

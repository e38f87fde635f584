import type { Settings } from '../settings/settings.js';
import { batchReceiver } from './batch/receiver.js';
import { dgramReceiver } from './dgram-receiver.js';
import type { Receiver } from './receiver.js';

export const RECEIVERS: Record<Settings['receiver'], Receiver> = { dgram: dgramReceiver, batch: batchReceiver };

/** What to do when the kernel drops packets. */
export function dropAdvice(receiver: Settings['receiver']): string {
  return `${receiver === 'dgram' ? 'on Linux, --receiver batch keeps up with several times as many; or ' : ''}raise net.core.rmem_max`;
}

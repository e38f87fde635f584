import type { Settings } from '../settings/settings.js';
import { autoReceiver } from './auto-receiver.js';
import { batchReceiver } from './batch/receiver.js';
import { dgramReceiver } from './dgram-receiver.js';
import { RECEIVE_BUFFER_BYTES, type Receiver } from './receiver.js';

type ReceiverName = Settings['receiver'];

/** The buffer of each receiver's latest socket. The kernel grants all of a receiver's sockets the same. */
const grantedBytes: Record<ReceiverName, number> = { auto: 0, dgram: 0, batch: 0 };

function notingBuffer(name: ReceiverName, receiver: Receiver): Receiver {
  return async (binding, delivery) => {
    const socket = await receiver(binding, delivery);
    grantedBytes[name] = socket.bufferBytes;
    return socket;
  };
}

export const RECEIVERS: Record<ReceiverName, Receiver> = {
  auto: notingBuffer('auto', autoReceiver),
  dgram: notingBuffer('dgram', dgramReceiver),
  batch: notingBuffer('batch', batchReceiver),
};

/** What to do when the kernel drops packets. Only Linux reports that, and it grants twice the buffer that is asked for. */
export function dropAdvice(receiver: ReceiverName, bufferBytes: number = grantedBytes[receiver]): string {
  const batch = receiver === 'dgram' ? '--receiver batch keeps up with several times as many; or ' : '';
  return bufferBytes < 2 * RECEIVE_BUFFER_BYTES
    ? `${batch}raise net.core.rmem_max to ${RECEIVE_BUFFER_BYTES}`
    : `the process is not keeping up: ${batch}give it more CPU time, or spread a daemon's sessions over more "workers"`;
}

/** The Linux receiver, which reads many datagrams with one system call. */
import { nowUs } from '../../timers/clock.js';
import type { Binding } from '../binding.js';
import type { DgramSocket } from '../dgram-receiver.js';
import { FeedbackSocket } from '../feedback-socket.js';
import { extendDrops } from '../kernel-drops.js';
import { holdPort, listenError } from '../own-ports.js';
import type { Delivery, ReceiverSocket } from '../receiver.js';
import { libc } from './libc.js';
import { byDelivery, Poller, type Watched } from './poller.js';
import {
  ADDRESS_BYTES,
  duplicateDescriptor,
  memoryInfo,
  type OpenSocket,
  openDescriptor,
  socketAddress,
} from './socket.js';

/** One for each thread. */
let poller: Poller | undefined;

export async function batchReceiver(binding: Binding, delivery: Delivery): Promise<ReceiverSocket> {
  try {
    return poll(openDescriptor(binding), binding, delivery);
  } catch (error) {
    throw listenError(binding, error);
  }
}

/** Starts reading a socket that `dgram` has opened, which the caller then closes. Undefined if that cannot be done. */
export function adoptSocket(original: DgramSocket, binding: Binding, delivery: Delivery): ReceiverSocket | undefined {
  const { descriptor, isOnDevice, hearsOtherInterfaces = false } = original;
  if (descriptor === undefined) return undefined;
  try {
    return poll({ descriptor: duplicateDescriptor(descriptor), isOnDevice, hearsOtherInterfaces }, binding, delivery);
  } catch {
    return undefined;
  }
}

/** Takes the descriptor over, and closes it if it fails. */
function poll(opened: OpenSocket, binding: Binding, delivery: Delivery): ReceiverSocket {
  const { session, channel } = binding;
  const socket: Watched = {
    descriptor: opened.descriptor,
    delivery,
    origin: { session, channel, address: '', port: 0 },
    name: new Int32Array(0),
    lastUs: nowUs(),
    packets: 0,
    isActive: true,
  };
  const bufferBytes = memoryInfo(socket.descriptor, 'receiveBuffer');
  try {
    poller ??= new Poller();
    poller.add(socket, bufferBytes);
  } catch (error) {
    libc().close(socket.descriptor);
    throw error;
  }
  const releasePort = holdPort(binding);
  const feedback = opened.isOnDevice ? new FeedbackSocket(binding) : undefined;
  const siblings = byDelivery.get(delivery) ?? new Set();
  byDelivery.set(delivery, siblings.add(socket));
  let drops = 0;
  return {
    bufferBytes,
    hearsOtherInterfaces: opened.hearsOtherInterfaces,
    kernelDrops() {
      if (socket.isActive && siblings.has(socket)) drops = extendDrops(drops, memoryInfo(socket.descriptor, 'drops'));
      socket.isActive = false;
      return drops;
    },
    send(bytes, to) {
      if (feedback) feedback.send(bytes, to);
      else if (siblings.has(socket))
        libc().sendto(socket.descriptor, bytes, bytes.length, 0, socketAddress(to), ADDRESS_BYTES);
    },
    async close() {
      // The first of a recording's sockets to close reads for all of them.
      const isFirst = byDelivery.delete(delivery);
      const unread = isFirst ? [...siblings] : [socket];
      if (!siblings.delete(socket)) return;
      poller?.remove(socket, unread);
      releasePort();
      await feedback?.close();
    },
  };
}

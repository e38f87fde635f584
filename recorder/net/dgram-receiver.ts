import type { Socket } from 'node:dgram';
import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { formatEndpoint } from '../../src/address.js';
import type { Origin } from '../../src/ingest/live.js';
import { nowUs } from '../timers/clock.js';
import { type Binding, describeBinding } from './binding.js';
import { familyOf, findInterface, multicastInterface, networkError } from './interfaces.js';
import { watchDrops } from './kernel-drops.js';
import { type Delivery, RECEIVE_BUFFER_BYTES, type ReceiverSocket } from './receiver.js';
import { literalSocket } from './sender.js';

/**
 * `dgram` allocates a buffer for each packet. V8 would free them on another thread, and the two would fight over the
 * allocator for about a sixth of all that a packet costs.
 */
const FREE_ON_THIS_THREAD = '--no-concurrent-array-buffer-sweeping';
let isTuned = false;

/** The receiver that runs wherever Node does. */
export async function dgramReceiver(binding: Binding, delivery: Delivery): Promise<ReceiverSocket> {
  if (!isTuned) setFlagsFromString(FREE_ON_THIS_THREAD);
  isTuned = true;
  const socket = await openSocket(binding);
  const { session, channel } = binding;
  let origin: Origin = { session, channel, address: '', port: 0 };
  socket.on('message', (bytes, { address, port }) => {
    if (port !== origin.port || address !== origin.address) origin = { session, channel, address, port };
    delivery.receive(bytes, nowUs(), origin);
  });
  socket.on('error', (error) => delivery.fail(networkError(`receive on ${formatEndpoint(binding)}`, error)));
  const watch = watchDrops(binding);
  return {
    bufferBytes: socket.getRecvBufferSize(),
    kernelDrops: () => watch.drops,
    send: (bytes, to) => socket.send(bytes, to.port, to.address, () => {}),
    close() {
      watch.forget();
      return new Promise((resolve) => socket.close(resolve));
    },
  };
}

/** A bound socket that has joined its group, if it has one. */
export async function openSocket(binding: Binding): Promise<Socket> {
  const { address, port, isGroup } = binding;
  const family = familyOf(address);
  const socket = literalSocket(family, { reuseAddr: isGroup, ipv6Only: family === 6 });
  try {
    const local = { port, address: bindAddress(binding), exclusive: true };
    await Promise.all([once(socket, 'listening'), socket.bind(local)]);
    askForBuffer(socket);
    if (isGroup) join(socket, binding);
    return socket;
  } catch (error) {
    socket.close();
    throw networkError(`listen on ${describeBinding(binding)}`, error);
  }
}

function bindAddress({ address, isGroup, interface: wanted }: Binding): string {
  if (!isGroup) return address;
  // Windows cannot bind to a group, and has no need to: it delivers only what a socket has joined.
  if (process.platform === 'win32') return familyOf(address) === 6 ? '::' : '0.0.0.0';
  if (!/^ff.[12]:/.test(address)) return address;
  if (wanted === undefined) throw new Error('a link-local group needs --interface');
  return `${address}%${findInterface(wanted, 6).name}`;
}

function join(socket: Socket, { address, sources, interface: wanted }: Binding): void {
  const via = multicastInterface(wanted, familyOf(address));
  if (via) socket.setMulticastInterface(via);
  if (sources.length === 0) socket.addMembership(address, via);
  for (const source of sources) socket.addSourceSpecificMembership(source, address, via);
}

/** Linux trims a request that is too large; other systems refuse it. */
function askForBuffer(socket: Socket): void {
  for (let bytes = RECEIVE_BUFFER_BYTES; bytes >= 65_536; bytes /= 2) {
    try {
      socket.setRecvBufferSize(bytes);
      return;
    } catch {}
  }
}

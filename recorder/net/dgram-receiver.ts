import type { Socket } from 'node:dgram';
import { setFlagsFromString } from 'node:v8';
import { formatEndpoint } from '../../src/address.js';
import type { Origin } from '../../src/ingest/live.js';
import { nowUs } from '../timers/clock.js';
import { type Binding, isLinkLocalGroup, wildcardOf } from './binding.js';
import { deviceSocket } from './device-socket.js';
import { FeedbackSocket } from './feedback-socket.js';
import { familyOf, findInterface, multicastInterface, networkError } from './interfaces.js';
import { watchDrops } from './kernel-drops.js';
import { holdPort, listenError } from './own-ports.js';
import { type Delivery, RECEIVE_BUFFER_BYTES, type ReceiverSocket } from './receiver.js';
import { bindSocket, literalSocket } from './sender.js';

/**
 * `dgram` allocates a buffer for each packet. V8 would free them on another thread, and the two would fight over the
 * allocator for about a sixth of all that a packet costs.
 */
const FREE_ON_THIS_THREAD = '--no-concurrent-array-buffer-sweeping';
let isTuned = false;

export interface DgramSocket extends ReceiverSocket {
  /** Known on Linux only. */
  readonly descriptor: number | undefined;
  readonly isOnDevice: boolean;
}

/** The receiver that runs wherever Node does. */
export async function dgramReceiver(binding: Binding, delivery: Delivery): Promise<DgramSocket> {
  if (!isTuned) setFlagsFromString(FREE_ON_THIS_THREAD);
  isTuned = true;
  const { socket, isOnDevice } = await open(binding);
  const { session, channel } = binding;
  let origin: Origin = { session, channel, address: '', port: 0 };
  socket.on('message', (bytes, { address, port }) => {
    if (port !== origin.port || address !== origin.address) origin = { session, channel, address, port };
    delivery.receive(bytes, nowUs(), origin);
  });
  socket.on('error', (error) => delivery.fail(networkError(`receive on ${formatEndpoint(binding)}`, error)));
  const descriptor = descriptorOf(socket);
  const watch = watchDrops(descriptor);
  const feedback = isOnDevice ? new FeedbackSocket(binding) : undefined;
  return {
    descriptor,
    isOnDevice,
    bufferBytes: socket.getRecvBufferSize(),
    hearsOtherInterfaces: !isOnDevice && deviceOf(binding) !== undefined,
    kernelDrops: () => watch.drops,
    send: (bytes, to) => (feedback ? feedback.send(bytes, to) : socket.send(bytes, to.port, to.address, () => {})),
    async close() {
      watch.forget();
      await Promise.all([new Promise<void>((resolve) => socket.close(resolve)), feedback?.close()]);
    },
  };
}

/** `dgram` has no public way to a socket's descriptor. It keeps the handle in an object under a symbol. */
function descriptorOf(socket: Socket): number | undefined {
  if (process.platform !== 'linux') return undefined;
  return Object.getOwnPropertySymbols(socket)
    .map((symbol): unknown => Reflect.get(socket, symbol)?.handle?.fd)
    .find((fd) => typeof fd === 'number');
}

/** A bound socket that has joined its group, if it has one. For a group on a named interface, it only receives. */
export async function openSocket(binding: Binding): Promise<Socket> {
  return (await open(binding)).socket;
}

async function open(binding: Binding): Promise<{ socket: Socket; isOnDevice: boolean }> {
  const { address, port, isGroup } = binding;
  const family = familyOf(address);
  const device = deviceOf(binding);
  let socket = device === undefined ? undefined : await deviceSocket(binding, device);
  const isOnDevice = socket !== undefined;
  socket ??= literalSocket(family, { reuseAddr: isGroup, ipv6Only: family === 6 });
  try {
    if (!isOnDevice) await bindSocket(socket, { address: bindAddress(binding), port });
    socket.once('close', holdPort(binding));
    askForBuffer(socket);
    if (isGroup) join(socket, binding, isOnDevice);
    return { socket, isOnDevice };
  } catch (error) {
    const failure = listenError(binding, error);
    socket.close();
    throw failure;
  }
}

/** The interface that the socket must be tied to. Other systems deliver only what the socket itself has joined. */
function deviceOf({ address, isGroup, interface: wanted }: Binding): string | undefined {
  return process.platform === 'linux' && isGroup && !isLinkLocalGroup(address) ? wanted : undefined;
}

function bindAddress({ address, isGroup, interface: wanted }: Binding): string {
  if (!isGroup) return address;
  // Windows cannot bind to a group, and has no need to: it delivers only what a socket has joined.
  if (process.platform === 'win32') return wildcardOf(address);
  if (!isLinkLocalGroup(address)) return address;
  if (wanted === undefined) throw new Error('a link-local group needs --interface');
  return `${address}%${findInterface(wanted, 6).name}`;
}

function join(socket: Socket, { address, sources, interface: wanted }: Binding, isOnDevice: boolean): void {
  const via = multicastInterface(wanted, familyOf(address));
  if (via && !isOnDevice) socket.setMulticastInterface(via);
  if (sources.length === 0) socket.addMembership(address, via);
  for (const source of sources) socket.addSourceSpecificMembership(source, address, via);
}

/** Linux trims a request that is too large; other systems refuse it. */
export function askForBuffer(socket: Socket): void {
  for (let bytes = RECEIVE_BUFFER_BYTES; bytes >= 65_536; bytes /= 2) {
    try {
      socket.setRecvBufferSize(bytes);
      return;
    } catch {}
  }
}

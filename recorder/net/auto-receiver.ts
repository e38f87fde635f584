/**
 * The default receiver. It starts with `dgram`, which costs nothing while no packets come. Once a thread has many
 * packets or many sockets, all of its sockets move to batch reads for good, if the machine allows.
 */
import { libc } from './batch/libc.js';
import { adoptSocket, batchReceiver } from './batch/receiver.js';
import { enlargeBuffer } from './batch/socket.js';
import type { Binding } from './binding.js';
import { dgramReceiver } from './dgram-receiver.js';
import type { Delivery, ReceiverSocket } from './receiver.js';

/** Polling costs about as much as waking up for 300 packets a second. */
const MAX_DGRAM = { packetsPerSecond: 500, sockets: 64 } as const;

/** For each of this thread's sockets that `dgram` still reads, the function that moves it. */
const moves = new Set<() => void>();
const second = { startUs: -Infinity, packets: 0 };
let isBusy = false;
let canBatch: boolean | undefined;

function mayBatch(): boolean {
  try {
    canBatch ??= Boolean(libc());
  } catch {
    canBatch = false;
  }
  return canBatch;
}

function becomeBusy(): void {
  isBusy = true;
  if (mayBatch()) for (const move of moves) move();
}

function countPacket(arrivalUs: number): void {
  if (arrivalUs - second.startUs >= 1e6) [second.startUs, second.packets] = [arrivalUs, 0];
  if (++second.packets === MAX_DGRAM.packetsPerSecond && !isBusy) setImmediate(becomeBusy);
}

export async function autoReceiver(binding: Binding, delivery: Delivery): Promise<ReceiverSocket> {
  if (isBusy && mayBatch()) return batchReceiver(binding, delivery);
  const first = await dgramReceiver(binding, {
    receive(bytes, arrivalUs, origin) {
      countPacket(arrivalUs);
      delivery.receive(bytes, arrivalUs, origin);
    },
    fail: (error) => delivery.fail(error),
  });
  let current: ReceiverSocket = first;
  // Both descriptors name one socket of the kernel's, so its queue, its groups and its count of drops all stay.
  const move = (): void => {
    moves.delete(move);
    const adopted = adoptSocket(first, binding, delivery);
    if (!adopted) return;
    current = adopted;
    void first.close();
  };
  moves.add(move);
  // Loading `koffi` takes some 10 ms, in which a fast stream could fill the buffer. So that is done before packets come.
  const bufferBytes =
    first.descriptor !== undefined && mayBatch() ? enlargeBuffer(first.descriptor) : first.bufferBytes;
  if (isBusy || moves.size >= MAX_DGRAM.sockets) becomeBusy();
  return {
    bufferBytes,
    hearsOtherInterfaces: first.hearsOtherInterfaces,
    kernelDrops: () => current.kernelDrops(),
    send: (bytes, to) => current.send(bytes, to),
    close() {
      moves.delete(move);
      return current.close();
    },
  };
}

/** The UDP ports that this process holds, on any thread, so that a busy port is blamed on the right program. */
import { createHash } from 'node:crypto';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import type { Endpoint } from '../../src/address.js';
import { AsfrecError, systemCode } from '../../src/errors.js';
import { type Binding, describeBinding, wildcardOf } from './binding.js';
import { familyOf, networkError } from './interfaces.js';

const PORT_SLOTS = 2 * 65_536;
/** Endpoints are hashed into this many slots. A collision can only make a message blame the wrong program. */
const ENDPOINT_SLOTS = 2 ** 20;
const SHARED_AS = 'asfrec:own-ports';

/** Socket counts by port, and then by endpoint. The main thread makes them, and its workers inherit them. */
const counts =
  (getEnvironmentData(SHARED_AS) as Int32Array | undefined) ??
  new Int32Array(new SharedArrayBuffer(4 * (PORT_SLOTS + ENDPOINT_SLOTS)));
setEnvironmentData(SHARED_AS, counts);

function portSlot({ address, port }: Endpoint): number {
  return 2 * port + Number(familyOf(address) === 6);
}

function endpointSlot({ address, port }: Endpoint): number {
  return PORT_SLOTS + (createHash('sha256').update(`${address} ${port}`).digest().readUInt32LE() % ENDPOINT_SLOTS);
}

/** Notes that a socket is bound. Call the result once, when it closes. */
export function holdPort(binding: Binding): () => void {
  // Groups share a port with each other, so their own addresses never clash.
  const slots = binding.isGroup ? [portSlot(binding)] : [portSlot(binding), endpointSlot(binding)];
  for (const slot of slots) Atomics.add(counts, slot, 1);
  return () => {
    for (const slot of slots) Atomics.sub(counts, slot, 1);
  };
}

function clashesWithOwn(binding: Binding): boolean {
  const isHeld = (slot: number): boolean => Atomics.load(counts, slot) > 0;
  const wildcard = { ...binding, address: wildcardOf(binding.address) };
  return (
    isHeld(portSlot(binding)) &&
    (binding.address === wildcard.address || isHeld(endpointSlot(wildcard)) || isHeld(endpointSlot(binding)))
  );
}

/** Says why a socket could not be opened. */
export function listenError(binding: Binding, error: unknown): AsfrecError {
  const action = `listen on ${describeBinding(binding)}`;
  if (systemCode(error) !== 'EADDRINUSE' || !clashesWithOwn(binding)) return networkError(action, error);
  const cause = "the port is in use by one of this process's own sessions; move or stop one of the two";
  return new AsfrecError('NETWORK', `cannot ${action}: ${cause}`, { cause: error });
}

import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { canonicalAddress } from '../../src/address.js';
import { AsfrecError, messageOf, systemCode } from '../../src/errors.js';

export interface Interface {
  name: string;
  /** Its address in the family that was asked for, if it has one. */
  address: string | undefined;
}

/** Finds an interface by its name or by one of its addresses. */
export function findInterface(wanted: string, family: 4 | 6): Interface {
  const all = Object.entries(networkInterfaces());
  const address = canonicalAddress(wanted);
  const [name, addresses = []] =
    all.find(([name, own]) => name === wanted || own?.some((each) => each.address === address)) ?? [];
  if (name === undefined) {
    const known = all.map(([each, own]) => `${each} (${own?.[0]?.address})`).join(', ');
    throw new AsfrecError('NETWORK', `there is no interface ${wanted}; this machine has ${known}`);
  }
  const ofFamily = addresses.filter((each) => each.family === `IPv${family}`);
  return { name, address: (ofFamily.find((each) => each.address === address) ?? ofFamily[0])?.address };
}

export function familyOf(address: string): 4 | 6 {
  return isIPv6(address) ? 6 : 4;
}

/** How `dgram` wants an interface named for multicast: by address in IPv4, by scope in IPv6. */
export function multicastInterface(wanted: string | undefined, family: 4 | 6): string | undefined {
  if (wanted === undefined) return undefined;
  const { name, address } = findInterface(wanted, family);
  if (family === 6) return `::%${name}`;
  if (address === undefined) throw new AsfrecError('NETWORK', `interface ${name} has no IPv4 address`);
  return address;
}

const NETWORK_CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  EADDRINUSE: 'the port is in use by another program',
  EADDRNOTAVAIL: "the address is not one of this machine's",
  EAFNOSUPPORT: 'this machine does not support that address family',
  ECONNREFUSED: 'the connection was refused',
  EMFILE: 'too many open files; raise the limit (ulimit -n)',
  ENETUNREACH: 'there is no route to it',
  ENODEV: 'there is no route for multicast; name an interface with --interface',
  ENOTFOUND: 'the name is not known',
  EAI_AGAIN: 'the name could not be looked up',
};

/** `action` is what could not be done, as in "listen on 0.0.0.0:5004". */
export function networkError(action: string, error: unknown): AsfrecError {
  if (error instanceof AsfrecError) return error;
  return new AsfrecError(
    'NETWORK',
    `cannot ${action}: ${NETWORK_CAUSES[systemCode(error) ?? ''] ?? messageOf(error)}`,
    { cause: error },
  );
}

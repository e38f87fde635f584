/**
 * `dgram` sockets that take a group's packets from one interface only.
 *
 * Linux hands a socket its group's packets from every interface on which any socket has joined that group
 * (IP_MULTICAST_ALL in ip(7)). `dgram` can set neither that option nor SO_BINDTODEVICE. But binding an IPv6 socket to a
 * link-local address ties the socket to that address's interface, and the tie remains if the bind then fails. The
 * socket can still be bound to its group afterwards, and to an IPv4 group by its IPv4-mapped address.
 */
import type { Socket } from 'node:dgram';
import { systemCode } from '../../src/errors.js';
import type { Binding } from './binding.js';
import { familyOf, findInterface } from './interfaces.js';
import { bindSocket, literalSocket } from './sender.js';

/** A reserved anycast address (RFC 2526), which no interface has. */
const UNASSIGNED_LINK_LOCAL = 'fe80::fdff:ffff:ffff:ff80';
const IPV4_MAPPED = '::ffff:';

/**
 * Returns a socket that is bound to the group and to the interface, and has not joined yet. Returns undefined if that
 * fails, as it does in a kernel without IPv6, or with `net.ipv6.ip_nonlocal_bind` or `net.ipv6.bindv6only` set.
 */
export async function deviceSocket({ address, port }: Binding, wanted: string): Promise<Socket | undefined> {
  const family = familyOf(address);
  const { name } = findInterface(wanted, family);
  const socket = literalSocket(6, { reuseAddr: true, ipv6Only: family === 6 });
  const isBound = await bindSocket(socket, { address: `${UNASSIGNED_LINK_LOCAL}%${name}`, port: 0 })
    .then(
      () => false,
      async (error: unknown) => {
        if (systemCode(error) !== 'EADDRNOTAVAIL') return false;
        await bindSocket(socket, { address: family === 4 ? IPV4_MAPPED + address : address, port });
        return true;
      },
    )
    .catch(() => false);
  if (!isBound) {
    socket.close();
    return undefined;
  }
  // This listener runs first, so that all others see the sender's plain IPv4 address.
  if (family === 4) {
    socket.on('message', (_, sender) => {
      sender.address = sender.address.slice(IPV4_MAPPED.length);
    });
  }
  return socket;
}

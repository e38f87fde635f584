/** A UDP datagram as an Ethernet frame, with true checksums. */
import { addressToBytes, type Endpoint } from '../address.js';
import type { Writer } from '../io/writer.js';
import { PROTOCOL } from './layers.js';
import { ETHER_TYPE } from './tunnels.js';

const TTL = 64;

export interface Path {
  /** The source's bytes and then the destination's. */
  addresses: Buffer;
  fromPort: number;
  toPort: number;
}

/** An address that is not known, or not of the sender's family, becomes the unspecified one. */
export function pathOf(from: Endpoint | undefined, to: Endpoint): Path {
  const [source, destination] = [addressToBytes(from?.address ?? ''), addressToBytes(to.address)];
  const length = (source?.some(Boolean) ? source : destination)?.length ?? 4;
  const addresses = Buffer.concat(
    [source, destination].map((bytes) => (bytes?.length === length ? bytes : Buffer.alloc(length))),
  );
  return { addresses, fromPort: from?.port ?? 0, toPort: to.port };
}

export function writeFrame(output: Writer, { addresses, fromPort, toPort }: Path, payload: Buffer): void {
  const length = 8 + payload.length;
  const ipAt = output.zeros(12).u16be(addresses.length === 8 ? ETHER_TYPE.ipv4 : ETHER_TYPE.ipv6).length;
  if (addresses.length === 8) {
    output
      .u16be(0x4500)
      .u16be(20 + length)
      .u32be(0)
      .u8(TTL)
      .u8(PROTOCOL.udp)
      .u16be(0)
      .bytes(addresses);
    output.view.setUint16(ipAt + 10, checksum(output, ipAt, 0));
  } else {
    output.u32be(0x6000_0000).u16be(length).u8(PROTOCOL.udp).u8(TTL).bytes(addresses);
  }
  const udpAt = output.length;
  output.u16be(fromPort).u16be(toPort).u16be(length).u16be(0).bytes(payload);
  output.view.setUint16(udpAt + 6, checksum(output, udpAt - addresses.length, PROTOCOL.udp + length) || 0xffff);
}

/** RFC 1071, from `start` to the end. */
function checksum({ buffer, length }: Writer, start: number, initial: number): number {
  let total = initial;
  for (let at = start; at < length; at += 2)
    total += ((buffer[at] as number) << 8) | (at + 1 < length ? (buffer[at + 1] as number) : 0);
  return 0xffff - (total % 0xffff || 0xffff);
}

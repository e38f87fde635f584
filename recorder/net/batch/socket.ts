/** UDP sockets that Node's event loop knows nothing of. */
import { addressToBytes, bytesToAddress, type Endpoint } from '../../../src/address.js';
import { Writer } from '../../../src/io/writer.js';
import { type Binding, isLinkLocalGroup } from '../binding.js';
import { familyOf, findInterface } from '../interfaces.js';
import { RECEIVE_BUFFER_BYTES } from '../receiver.js';
import { type Libc, libc } from './libc.js';

const FAMILY = { 4: 2, 6: 10 } as const;
/** SOCK_DGRAM, SOCK_NONBLOCK and SOCK_CLOEXEC. */
const TYPE = 2 | 0x800 | 0x8_0000;
const LEVEL = { socket: 1, 4: 0, 6: 41 } as const;
const OPTION = {
  reuseAddress: 2,
  receiveBuffer: 8,
  bindToDevice: 25,
  ipv6Only: 26,
  forcedReceiveBuffer: 33,
  timestampNs: 35,
  joinGroup: 42,
  joinSourceGroup: 46,
  multicastAll: 49,
  memoryInfo: 55,
} as const;
const MULTICAST_INTERFACE = { 4: 32, 6: 17 } as const;
/** Indexes into SO_MEMINFO's array of 32-bit words, and the array's length. */
const MEMORY_INFO = { receiveBuffer: 1, drops: 8, words: 9 } as const;
const STORAGE_BYTES = 128;
const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');
/** F_DUPFD_CLOEXEC. */
const DUPLICATE = 1030;

export const ADDRESS_BYTES = 28;

/** `sockaddr_in` or `sockaddr_in6`. */
export function socketAddress({ address, port }: Endpoint, scope = 0, length: number = ADDRESS_BYTES): Buffer {
  const [family, zone] = [familyOf(address), address.split('%')[1]];
  const output = new Writer()
    .u16(FAMILY[family])
    .u16be(port)
    .zeros(family === 6 ? 4 : 0)
    .bytes(addressToBytes(address) ?? Buffer.alloc(4));
  if (family === 6) output.u32(zone === undefined ? scope : libc().interfaceIndex(zone));
  return output.zeros(length - output.length).written;
}

/** An IPv4 sender has a mapped address on an IPv6 socket, and is given its plain one. */
export function endpointOf(bytes: Buffer): Endpoint {
  const [isIpv4, address] = [bytes.readUInt16LE() === FAMILY[4], bytes.subarray(8, 24)];
  const isMapped = address.subarray(0, 12).equals(IPV4_MAPPED);
  return {
    address: bytesToAddress(isIpv4 ? bytes.subarray(4, 8) : isMapped ? address.subarray(12) : address),
    port: bytes.readUInt16BE(2),
  };
}

/** The 32-bit words of a socket address that tell senders apart. */
export function wordsOf(bytes: Buffer): Int32Array {
  return Int32Array.from({ length: bytes.readUInt16LE() === FAMILY[4] ? 2 : 6 }, (_, i) => bytes.readInt32LE(4 * i));
}

export function plainSocket(family: 4 | 6): number {
  return libc().check(libc().socket(FAMILY[family], TYPE, 0), 'socket');
}

export interface OpenSocket {
  descriptor: number;
  /** It is tied to its interface, and can send by no other. */
  isOnDevice: boolean;
  hearsOtherInterfaces: boolean;
}

function setOption(descriptor: number, option: number, value: number): number {
  return libc().setsockopt(descriptor, LEVEL.socket, option, new Writer().u32(value).written, 4);
}

/** Returns the size that the kernel has granted. With CAP_NET_ADMIN it may exceed net.core.rmem_max. */
export function enlargeBuffer(descriptor: number): number {
  if (setOption(descriptor, OPTION.forcedReceiveBuffer, RECEIVE_BUFFER_BYTES) < 0)
    setOption(descriptor, OPTION.receiveBuffer, RECEIVE_BUFFER_BYTES);
  return memoryInfo(descriptor, 'receiveBuffer');
}

/** A second descriptor for a socket that `dgram` has opened, made ready for batch reads. */
export function duplicateDescriptor(original: number): number {
  libc().check(setOption(original, OPTION.timestampNs, 1), 'setsockopt');
  return libc().check(libc().fcntl(original, DUPLICATE, 0), 'fcntl');
}

/** Opens and binds a socket, and joins its multicast group if it has one. */
export function openDescriptor(binding: Binding): OpenSocket {
  const { check, bind, close, setsockopt, interfaceIndex } = libc();
  const { address, isGroup, sources, interface: wanted } = binding;
  const family = familyOf(address);
  if (isGroup && wanted === undefined && isLinkLocalGroup(address))
    throw new Error('a link-local group needs --interface');
  const device = isGroup && wanted !== undefined ? findInterface(wanted, family).name : undefined;
  const index = device === undefined ? 0 : interfaceIndex(device);
  const descriptor = plainSocket(family);
  const set = (level: number, option: number, value: number | Buffer): void => {
    const bytes = typeof value === 'number' ? new Writer().u32(value).written : value;
    check(setsockopt(descriptor, level, option, bytes, bytes.length), 'setsockopt');
  };
  const request = (...addresses: string[]): Buffer =>
    Buffer.concat([
      new Writer().u64(index).written,
      ...addresses.map((each) => socketAddress({ address: each, port: 0 }, 0, STORAGE_BYTES)),
    ]);
  try {
    enlargeBuffer(descriptor);
    set(LEVEL.socket, OPTION.timestampNs, 1);
    set(LEVEL.socket, OPTION.reuseAddress, Number(isGroup));
    if (family === 6) set(LEVEL[6], OPTION.ipv6Only, 1);
    // Linux would otherwise deliver the group's packets from every interface on which any socket has joined it.
    if (index > 0 && family === 4) set(LEVEL[4], OPTION.multicastAll, 0);
    // IPV6_MULTICAST_ALL does not compare interfaces. Before Linux 5.7, SO_BINDTODEVICE needs CAP_NET_RAW.
    const needsDevice = index > 0 && family === 6 && !isLinkLocalGroup(address);
    const name = Buffer.from(device ?? '');
    const isOnDevice =
      needsDevice && setsockopt(descriptor, LEVEL.socket, OPTION.bindToDevice, name, name.length) === 0;
    check(bind(descriptor, socketAddress(binding, index), ADDRESS_BYTES), 'bind');
    if (index > 0)
      set(LEVEL[family], MULTICAST_INTERFACE[family], family === 6 ? index : new Writer().zeros(8).u32(index).written);
    if (isGroup && sources.length === 0) set(LEVEL[family], OPTION.joinGroup, request(address));
    for (const source of sources) set(LEVEL[family], OPTION.joinSourceGroup, request(address, source));
    return { descriptor, isOnDevice, hearsOtherInterfaces: needsDevice && !isOnDevice };
  } catch (error) {
    close(descriptor);
    throw error;
  }
}

/**
 * Holds SO_MEMINFO's result, followed by its length. Reusing native memory saves `koffi` from wrapping a new buffer on
 * each call.
 */
let answer: ReturnType<Libc['allocate']> | undefined;

export function memoryInfo(descriptor: number, word: 'receiveBuffer' | 'drops'): number {
  const length = 4 * MEMORY_INFO.words;
  answer ??= libc().allocate(length + 4);
  const { address, bytes } = answer;
  bytes.fill(0).writeUInt32LE(length, length);
  libc().getsockopt(descriptor, LEVEL.socket, OPTION.memoryInfo, address, address + length);
  return bytes.readUInt32LE(4 * MEMORY_INFO[word]);
}

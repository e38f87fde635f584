/** A Linux packet socket (packet(7)) for one interface. Nothing here can send. */
import { AsfrecError, systemCode } from '../../../src/errors.js';
import { Writer } from '../../../src/io/writer.js';
import { type Libc, libc } from '../batch/libc.js';
import { networkError } from '../interfaces.js';

const AF_PACKET = 17;
/** SOCK_RAW and SOCK_CLOEXEC. */
const TYPE = 3 | 0x8_0000;
const ETH_P_ALL = 3;
const SOL_PACKET = 263;
const OPTION = { addMembership: 1, receiveRing: 5, statistics: 6, version: 10 } as const;
const PACKET_MR_PROMISC = 1;
const SIOCGIFFLAGS = 0x8913;
const IFF = { up: 0x1, running: 0x40 } as const;
/** Offsets in `ifreq`, `sockaddr_ll` and `tpacket_stats_v3`. */
const AT = { flags: 16, index: 4, drops: 4 } as const;
/** Enough for any of those three. */
const ANSWER_BYTES = 40;

const CAUSES: Record<string, string> = {
  EPERM: 'it needs the privilege CAP_NET_RAW; run as root, or see AmbientCapabilities in asfrec.service',
  EAFNOSUPPORT: 'packet sockets are not available; under systemd, add AF_PACKET to RestrictAddressFamilies',
  ENODEV: 'there is no such interface',
  ENOMEM: 'there is not enough memory for the ring; lower "ringSize"',
};

/** Throws, and says why, where there can be no packet socket. */
export function ringLibc(): Libc {
  return libc((why) => `a mirror port cannot be read here: ${why}`);
}

export function interfaceError(name: string, error: unknown): AsfrecError {
  const cause = CAUSES[systemCode(error) ?? ''];
  return cause
    ? new AsfrecError('NETWORK', `cannot read ${name}: ${cause}`, { cause: error })
    : networkError(`read ${name}`, error);
}

/** Holds what the kernel answers, followed by its length. */
let answer: ReturnType<Libc['allocate']> | undefined;

export class PacketSocket {
  readonly descriptor: number;
  readonly #libc = ringLibc();
  readonly #name: string;
  readonly #index: number;

  /** It hears nothing until `listen`, since its protocol is 0. */
  constructor(name: string) {
    const { check, socket, interfaceIndex } = this.#libc;
    this.#name = name;
    try {
      this.descriptor = check(socket(AF_PACKET, TYPE, 0), 'socket');
    } catch (error) {
      throw interfaceError(name, error);
    }
    this.#index = interfaceIndex(name);
    if (this.#index > 0) return;
    this.close();
    throw new AsfrecError('NETWORK', `cannot read ${name}: ${CAUSES.ENODEV}`);
  }

  /** Why no frames can come. The kernel carries on by itself when the link is back. */
  get linkFault(): string | undefined {
    const { address, bytes } = this.#emptyAnswer();
    bytes.write(this.#name);
    this.#libc.ioctl(this.descriptor, SIOCGIFFLAGS, address);
    const flags = bytes.readUInt16LE(AT.flags);
    if (!(flags & IFF.up)) return `${this.#name} is down`;
    return flags & IFF.running ? undefined : `${this.#name} has no carrier`;
  }

  /** False once its interface has been removed or renamed, even if another has taken the name and the index. */
  get isBound(): boolean {
    const { address, bytes } = this.#emptyAnswer();
    this.#libc.getsockname(this.descriptor, address, address + ANSWER_BYTES);
    return bytes.readInt32LE(AT.index) === this.#libc.interfaceIndex(this.#name);
  }

  set(option: keyof typeof OPTION, value: Buffer): void {
    const { check, setsockopt } = this.#libc;
    check(setsockopt(this.descriptor, SOL_PACKET, OPTION[option], value, value.length), 'setsockopt');
  }

  /** The interface is promiscuous until the socket is closed, however the process ends. */
  listen(): void {
    const address = new Writer().u16(AF_PACKET).u16be(ETH_P_ALL).u32(this.#index).zeros(12).written;
    this.#libc.check(this.#libc.bind(this.descriptor, address, address.length), 'bind');
    this.set('addMembership', new Writer().u32(this.#index).u16(PACKET_MR_PROMISC).zeros(10).written);
  }

  /** The frames that there was no room for, since the last call. */
  takeDrops(): number {
    const { address, bytes } = this.#emptyAnswer();
    this.#libc.getsockopt(this.descriptor, SOL_PACKET, OPTION.statistics, address, address + ANSWER_BYTES);
    return bytes.readUInt32LE(AT.drops);
  }

  close(): void {
    this.#libc.close(this.descriptor);
  }

  #emptyAnswer(): ReturnType<Libc['allocate']> {
    answer ??= this.#libc.allocate(ANSWER_BYTES + 4);
    answer.bytes.fill(0).writeUInt32LE(ANSWER_BYTES, ANSWER_BYTES);
    return answer;
  }
}

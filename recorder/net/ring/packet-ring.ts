/** An interface's frames, in memory that is shared with the kernel (TPACKET_V3). Reading them takes no system call. */
import { Span } from '../../../src/io/span.js';
import { Writer } from '../../../src/io/writer.js';
import { LINK } from '../../../src/pcap/layers.js';
import { interfaceError, PacketSocket, ringLibc } from './packet-socket.js';

/** The frame is borrowed. `stampUs` is when the kernel got it, from the Unix epoch. */
export type FrameHandler = (link: number, frame: Span, stampUs: number) => void;

/** The kernel hands over a block after this long, even if it is not full. */
export const BLOCK_TIMEOUT_MS = 10;
/** Room for the 64 KiB frames that receive offload makes. */
const BLOCK_BYTES = 128 * 1024;
const TPACKET_V3 = 2;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const STATUS = { kernel: 0, user: 1 } as const;
/** Offsets in `tpacket_block_desc`. */
const BLOCK = { status: 8, frames: 12, first: 16 } as const;
/** Offsets in `tpacket3_hdr`, and in the `sockaddr_ll` that follows it. */
const FRAME = {
  next: 0,
  seconds: 4,
  nanoseconds: 8,
  length: 12,
  mac: 24,
  network: 26,
  hardware: 56,
  type: 58,
} as const;
const ARPHRD = { ethernet: 1, loopback: 772 } as const;
const PACKET_OUTGOING = 4;

export class PacketRing {
  readonly socket: PacketSocket;
  readonly #address: number;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #words: Int32Array;
  #blockAt = 0;

  constructor(name: string, ringBytes: number) {
    const { check, mmap, munmap, memoryAt } = ringLibc();
    const blocks = Math.ceil(ringBytes / BLOCK_BYTES);
    const length = blocks * BLOCK_BYTES;
    const socket = new PacketSocket(name);
    let address = 0;
    try {
      socket.set('version', new Writer().u32(TPACKET_V3).written);
      // `tpacket_req3`. Frames have no fixed size in this version, but the kernel still checks their size and number.
      const request = new Writer().u32(BLOCK_BYTES).u32(blocks).u32(BLOCK_BYTES).u32(blocks);
      socket.set('receiveRing', request.u32(BLOCK_TIMEOUT_MS).zeros(8).written);
      address = check(Number(mmap(0, length, PROT_READ_WRITE, MAP_SHARED, socket.descriptor, 0)), 'mmap');
      socket.listen();
    } catch (error) {
      if (address) munmap(address, length);
      socket.close();
      throw interfaceError(name, error);
    }
    const memory = memoryAt(address, length);
    this.socket = socket;
    this.#address = address;
    this.#bytes = Buffer.from(memory);
    this.#view = new DataView(memory);
    this.#words = new Int32Array(memory);
  }

  /** Reads blocks until they add up to `maxBytes`. False if more may be waiting. `handle` must not throw. */
  read(handle: FrameHandler, maxBytes: number = this.#bytes.length): boolean {
    for (let done = 0; done < maxBytes; done += BLOCK_BYTES) {
      const status = (this.#blockAt + BLOCK.status) / 4;
      // Atomics keep our reads of a block between the kernel's handing it over and our handing it back.
      if (!(Atomics.load(this.#words, status) & STATUS.user)) return true;
      this.#readBlock(this.#blockAt, handle);
      Atomics.store(this.#words, status, STATUS.kernel);
      this.#blockAt = (this.#blockAt + BLOCK_BYTES) % this.#bytes.length;
    }
    return false;
  }

  /** It must not be read afterwards. */
  close(): void {
    ringLibc().munmap(this.#address, this.#bytes.length);
    this.socket.close();
  }

  /** The kernel has taken off a frame's outer VLAN tag, and the decoder takes off the rest. */
  #readBlock(blockAt: number, handle: FrameHandler): void {
    const view = this.#view;
    let at = blockAt + view.getUint32(blockAt + BLOCK.first, true);
    for (let left = view.getUint32(blockAt + BLOCK.frames, true); left > 0; left--) {
      const hardware = view.getUint16(at + FRAME.hardware, true);
      // Loopback shows every frame as it leaves, and again as it arrives.
      if (hardware !== ARPHRD.loopback || view.getUint8(at + FRAME.type) !== PACKET_OUTGOING) {
        const isEthernet = hardware === ARPHRD.ethernet || hardware === ARPHRD.loopback;
        const mac = at + view.getUint16(at + FRAME.mac, true);
        const start = isEthernet ? mac : at + view.getUint16(at + FRAME.network, true);
        const end = Math.max(start, mac + view.getUint32(at + FRAME.length, true));
        const stampUs =
          view.getUint32(at + FRAME.seconds, true) * 1e6 +
          Math.floor(view.getUint32(at + FRAME.nanoseconds, true) / 1000);
        handle(isEthernet ? LINK.ethernet : LINK.rawIp, new Span(this.#bytes, start, end), stampUs);
      }
      at += view.getUint32(at + FRAME.next, true);
    }
  }
}

/** Follows a capture's TCP connections, and gives out the packets and messages in them. */
import type { Span } from '../../io/span.js';
import { type Contents, nameOfTcp } from '../contents.js';
import { type Datagram, type DatagramHandler, interleavedChannel, type NamedEndpoint, onChannel } from '../datagram.js';
import type { TurnDecoder } from '../turn.js';
import { Deframer, MAX_WAIT_US } from './deframer.js';
import type { Framing, Item } from './framing.js';
import { TcpReassembler } from './reassembler.js';

/** Over all streams. Beyond either, the one that has been quiet for longest is flushed and forgotten. */
const MAX_STREAMS = 16_384;
const MAX_TOTAL_BYTES = 64 * 1024 * 1024;
/** How often streams with a hole are checked for having waited too long. */
const CHECK_INTERVAL_US = 100_000;
const FLAG = { syn: 0x02, ack: 0x10 } as const;

/** One direction of a connection. */
interface Stream {
  key: string;
  firstSequence: number;
  reassembler: TcpReassembler;
  deframer: Deframer;
  protocol: string | undefined;
  /** Its share of the total. */
  heldBytes: number;
}

export class TcpStreams {
  /** Holes in streams that carry RTP. It is complete after `end`. */
  holes = 0;
  /** The least recently used first. */
  readonly #streams = new Map<string, Stream>();
  readonly #waiting = new Set<Stream>();
  readonly #handle: DatagramHandler;
  readonly #turn: TurnDecoder;
  readonly #contents: Contents;
  #heldBytes = 0;
  #checkedUs = -Infinity;

  constructor(handle: DatagramHandler, turn: TurnDecoder, contents: Contents) {
    this.#handle = handle;
    this.#turn = turn;
    this.#contents = contents;
  }

  /** `missing` is how many bytes of the segment the snap length cut off. */
  add(from: NamedEndpoint, to: NamedEndpoint, segment: Span, missing: number, timeUs: number): void {
    const flags = segment.u8(13);
    const bytes = segment.slice(Math.max(20, 4 * (segment.u8(12) >> 4)));
    const opposite = this.#waiting.size > 0 && flags & FLAG.ack && this.#streams.get(`${to.name} ${from.name}`);
    if (opposite) {
      opposite.reassembler.acknowledge(segment.u32(8));
      this.#account(opposite);
    }
    const isSyn = (flags & FLAG.syn) !== 0;
    if (bytes.length + missing === 0 && !isSyn) {
      this.#contents.add('TCP');
      return;
    }
    const sequence = (segment.u32(4) + Number(isSyn)) >>> 0;
    const stream = this.#streamOf(from, to, sequence, isSyn);
    if (bytes.length + missing > 0) stream.reassembler.add({ sequence, bytes, missing, timeUs });
    stream.protocol = stream.deframer.hasRtp ? 'RTP in TCP' : (stream.protocol ?? nameOfTcp(bytes));
    this.#contents.add(missing > 0 ? 'TCP cut by the snap length' : (stream.protocol ?? 'TCP'));
    this.#account(stream);
    while (this.#streams.size > MAX_STREAMS || this.#heldBytes > MAX_TOTAL_BYTES)
      this.#close(this.#streams.values().next().value as Stream);
  }

  /** Gives up the holes that have been waited for long enough. */
  advance(nowUs: number): void {
    if (this.#waiting.size === 0 || Math.abs(nowUs - this.#checkedUs) < CHECK_INTERVAL_US) return;
    this.#checkedUs = nowUs;
    for (const stream of this.#waiting) {
      const { reassembler } = stream;
      while (Math.abs(nowUs - (reassembler.waitingSinceUs ?? nowUs)) > MAX_WAIT_US) reassembler.giveUpHole();
      this.#account(stream);
    }
  }

  end(): void {
    for (const stream of this.#streams.values()) this.#close(stream);
  }

  #streamOf(from: NamedEndpoint, to: NamedEndpoint, sequence: number, isSyn: boolean): Stream {
    const key = `${from.name} ${to.name}`;
    let stream = this.#streams.get(key);
    if (!stream || (isSyn && sequence !== stream.firstSequence)) {
      if (stream) this.#close(stream);
      const deframer = new Deframer((...item) => this.#deliver(from, to, ...item));
      const reassembler = new TcpReassembler(sequence, deframer);
      stream = { key, firstSequence: sequence, reassembler, deframer, protocol: undefined, heldBytes: 0 };
    }
    this.#streams.delete(key);
    this.#streams.set(key, stream);
    return stream;
  }

  #account(stream: Stream): void {
    const heldBytes = stream.reassembler.heldBytes + stream.deframer.heldBytes;
    this.#heldBytes += heldBytes - stream.heldBytes;
    stream.heldBytes = heldBytes;
    if (stream.reassembler.waitingSinceUs === undefined) this.#waiting.delete(stream);
    else this.#waiting.add(stream);
  }

  #close(stream: Stream): void {
    stream.reassembler.flush();
    if (stream.deframer.hasRtp) this.holes += stream.deframer.holes;
    this.#heldBytes -= stream.heldBytes;
    this.#waiting.delete(stream);
    this.#streams.delete(stream.key);
  }

  #deliver(from: NamedEndpoint, to: NamedEndpoint, framing: Framing, item: Item, bytes: Span, timeUs: number): void {
    const whole: Datagram = { timeUs, from, to, payload: bytes, isTruncated: false, isMessage: item.kind === 'text' };
    if (whole.isMessage) {
      this.#handle(whole);
    } else if (framing === 'turn') {
      const relayed = this.#turn.relayed(whole, bytes.length);
      if (relayed) this.#handle(relayed);
    } else if (item.length > item.headerBytes) {
      const channel = framing === 'rtsp' ? interleavedChannel(bytes.u8(1)) : { label: 'RFC 4571' };
      this.#handle({ ...whole, to: onChannel(from, to, channel), payload: bytes.slice(item.headerBytes) });
    }
  }
}

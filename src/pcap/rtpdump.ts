/** The format of rtptools: a line of text, a start time, and one session's packets to the millisecond. */
import { addressToBytes, type Endpoint, parseHostPort } from '../address.js';
import { AsfrecError } from '../errors.js';
import { Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import { type DatagramHandler, type NamedEndpoint, named, type RecordReader } from './datagram.js';

const MAGIC = '#!rtpplay1.0 ';
const MAX_LINE_BYTES = 300;
const START_BYTES = 16;
const RECORD_BYTES = 8;
/** RTP's registered port, for a file that names none. */
const DEFAULT_PORT = 5004;
/** The format does not keep the sender. */
const UNKNOWN_SENDER = named({ address: '0.0.0.0', port: 0 });

export function isRtpdump(head: Buffer): boolean {
  return head.toString('latin1', 0, MAGIC.length) === MAGIC;
}

export class RtpdumpReader implements RecordReader {
  frames = 0;
  readonly #handle: DatagramHandler;
  #session: { rtp: NamedEndpoint; rtcp: NamedEndpoint; startUs: number } | undefined;

  constructor(handle: DatagramHandler) {
    this.#handle = handle;
  }

  needs(bytes: Buffer, at: number): number {
    if (!this.#session) {
      const lineBytes = bytes.indexOf('\n', at) + 1 - at;
      if (lineBytes <= 0 && bytes.length - at > MAX_LINE_BYTES)
        throw new AsfrecError('DAMAGED', 'the first line does not end');
      return lineBytes > 0 ? lineBytes + START_BYTES : bytes.length - at + 1;
    }
    const length = at + 2 <= bytes.length ? bytes.readUInt16BE(at) : RECORD_BYTES;
    if (length < RECORD_BYTES) throw new AsfrecError('DAMAGED', `a record claims a length of ${length} bytes`);
    return length;
  }

  read(bytes: Buffer, at: number, length: number): void {
    const record = new Span(bytes, at, at + length);
    if (!this.#session) {
      const [host = '', text] = record
        .slice(MAGIC.length, length - START_BYTES)
        .view.toString('latin1')
        .trim()
        .split('/');
      const port = Number(text) > 0 && Number(text) < 0xffff ? Math.floor(Number(text)) : DEFAULT_PORT;
      const { address } = parseHostPort(host) ?? UNKNOWN_SENDER;
      const startUs = record.u32(length - START_BYTES) * 1e6 + record.u32(length - START_BYTES + 4);
      this.#session = { rtp: named({ address, port }), rtcp: named({ address, port: port + 1 }), startUs };
      return;
    }
    const { rtp, rtcp, startUs } = this.#session;
    const originalBytes = record.u16(2);
    const payload = record.slice(RECORD_BYTES, Math.min(length, RECORD_BYTES + (originalBytes || length)));
    this.frames++;
    this.#handle({
      timeUs: startUs + 1000 * record.u32(4),
      from: UNKNOWN_SENDER,
      to: originalBytes === 0 ? rtcp : rtp,
      payload,
      isTruncated: originalBytes > payload.length,
      isMessage: false,
    });
  }
}

export function rtpdumpHeader({ address, port }: Endpoint, startUs: number): Buffer {
  const ip = addressToBytes(address);
  const output = new Writer()
    .ascii(`${MAGIC}${address}/${port}\n`)
    .u32be(Math.floor(startUs / 1e6))
    .u32be(startUs % 1e6);
  return output
    .bytes(ip?.length === 4 ? ip : Buffer.alloc(4))
    .u16be(port)
    .u16be(0).written;
}

export function writeRtpdumpRecord(output: Writer, timeUs: number, packet: Buffer, isRtp: boolean): void {
  output
    .u16be(RECORD_BYTES + packet.length)
    .u16be(isRtp ? packet.length : 0)
    .u32be(Math.max(0, Math.round(timeUs / 1000)))
    .bytes(packet);
}

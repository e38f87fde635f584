/** Senders whose every packet is numbered, so that each can be looked for afterwards. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';

const INTERVAL_MS = 20;
const NUMBER_AT = 12;

/** A stream of G.711 with the sender's SSRC. */
export class Sender {
  /** When each packet was sent, by its number. */
  readonly sentMs: number[] = [];
  readonly name: string;
  readonly ssrc: number;

  constructor(name: string, ssrc: number) {
    this.name = name;
    this.ssrc = ssrc;
  }

  next(): Buffer {
    const number = this.sentMs.push(performance.now()) - 1;
    const packet = Buffer.alloc(172, 0xff);
    packet.writeUInt16BE(0x8000, 0);
    packet.writeUInt16BE(number & 0xffff, 2);
    packet.writeUInt32BE(160 * number, 4);
    packet.writeUInt32BE(this.ssrc, 8);
    packet.writeUInt32BE(number, NUMBER_AT);
    return packet;
  }
}

export function identify(packet: Buffer): { ssrc: number; number: number } {
  return { ssrc: packet.readUInt32BE(8), number: packet.readUInt32BE(NUMBER_AT) };
}

/** Returns a function that stops it. */
export function sendOverUdp(sender: Sender, port: number): () => void {
  const socket = createSocket('udp4');
  const timer = setInterval(() => socket.send(sender.next(), port, '127.0.0.1'), INTERVAL_MS);
  return () => {
    clearInterval(timer);
    socket.close();
  };
}

const CAMERA_SDP = 'v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=Camera\r\nt=0 0\r\nm=audio 0 RTP/AVP 0\r\na=control:a\r\n';
const EMPTY_REPORT = Buffer.from('80c9000100000001', 'hex');

/** An RTSP server with one interleaved track. It sends only while a client plays. */
export class Camera {
  /** While set, it sends RTCP alone, until the client connects again. */
  isStalled = false;
  /** It closes new connections until then. */
  downUntilMs = 0;
  readonly #server = createServer((socket) => this.#serve(socket));
  readonly #timer: NodeJS.Timeout;
  #playing: Socket | undefined;

  constructor(sender: Sender) {
    this.#timer = setInterval(() => {
      if (!this.#playing?.writable) return;
      const [channel, bytes] = this.isStalled ? [1, EMPTY_REPORT] : [0, sender.next()];
      this.#playing.write(Buffer.concat([Buffer.of(0x24, channel, 0, bytes.length), bytes]));
    }, INTERVAL_MS);
  }

  /** Returns its URL. */
  async listen(): Promise<string> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return `rtsp://127.0.0.1:${(this.#server.address() as AddressInfo).port}/live`;
  }

  hangUp(): void {
    this.#playing?.end();
  }

  sendStrayByte(): void {
    if (this.#playing?.writable) this.#playing.write(Buffer.of(0));
  }

  close(): void {
    clearInterval(this.#timer);
    this.#server.close();
  }

  #serve(socket: Socket): void {
    socket.setNoDelay().on('error', () => {});
    if (performance.now() < this.downUntilMs) return void socket.destroy();
    let [method, sequence] = ['', ''];
    const lines = createInterface({ input: socket, crlfDelay: Infinity }).on('error', () => {});
    lines.on('line', (line) => {
      method = /([A-Z_]+) \S+ RTSP\/1\.0$/.exec(line)?.[1] ?? method;
      sequence = /^CSeq: (\d+)/i.exec(line)?.[1] ?? sequence;
      if (line !== '' || !socket.writable) return;
      const body = method === 'DESCRIBE' ? CAMERA_SDP : '';
      const transport = method === 'SETUP' ? 'Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n' : '';
      socket.write(
        `RTSP/1.0 200 OK\r\nCSeq: ${sequence}\r\nSession: 1\r\n${transport}Content-Length: ${body.length}\r\n\r\n${body}`,
      );
      if (method === 'PLAY') [this.#playing, this.isStalled] = [socket, false];
    });
  }
}

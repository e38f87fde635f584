import type { Socket } from 'node:net';
import type { Endpoint } from '../../src/address.js';
import { AsfrecError, messageOf } from '../../src/errors.js';
import {
  encodeInterleaved,
  encodeMessage,
  type Interleaved,
  type Message,
  MessageReader,
} from '../../src/rtsp/message.js';
import { Resynchronizer } from '../../src/rtsp/resync.js';

export interface Response extends Message {
  status: number;
}

export interface ConnectionListener {
  isAgreedChannel(channel: number): boolean;
  onData(data: Interleaved): void;
  /** Bytes that were neither a frame nor a message. A run of them may come in several parts. */
  onSkip(byteCount: number, isNewRun: boolean): void;
  /** The server has sent a request, which is already answered. */
  onRequest(method: string, request: Message): void;
  onClose(reason: string): void;
}

const MAX_UNSENT_BYTES = 256 * 1024;
/** After this many replies with the right CSeq, a reply with another is taken to be late or repeated. */
const TRUSTED_ECHOES = 2;
const ACCEPTED_METHODS = ['OPTIONS', 'GET_PARAMETER', 'SET_PARAMETER', 'REDIRECT', 'TEARDOWN'];

/** One TCP or TLS connection to an RTSP server: one request at a time, and whatever is interleaved. */
export class Connection {
  readonly server: Endpoint;
  readonly localAddress: string;
  /** Why it closed; undefined while it is open. */
  closeReason: string | undefined;
  hasAnswered = false;
  /** The last reply said `Connection: close`. */
  isClosing = false;
  readonly #socket: Socket;
  readonly #listener: ConnectionListener;
  readonly #reader = new MessageReader({ isLenient: true });
  #waiting: { sequence: number; settle(response?: Response): void } | undefined;
  #echoes = 0;

  constructor(socket: Socket, listener: ConnectionListener) {
    this.#socket = socket;
    this.#listener = listener;
    this.server = { address: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 };
    this.localAddress = socket.localAddress ?? '0.0.0.0';
    socket.on('data', (bytes) => {
      try {
        this.#reader.push(bytes, (item) => (item.kind === 'data' ? listener.onData(item) : this.#receive(item)));
      } catch (error) {
        if (!(error instanceof AsfrecError)) throw error;
        this.close(`the server sent what cannot be read: ${error.message}`);
      }
    });
    socket.on('error', (error) => this.close(messageOf(error)));
    socket.on('close', () => this.close('the server closed the connection'));
  }

  /** Gives undefined if the time runs out, the connection closes, or another request is sent first. */
  exchange(sequence: number, request: Buffer, timeoutMs: number): Promise<Response | undefined> {
    this.#waiting?.settle();
    if (this.closeReason) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const settle = (response?: Response): void => {
        clearTimeout(timer);
        this.#waiting = undefined;
        resolve(response);
      };
      const timer = setTimeout(settle, timeoutMs);
      this.#waiting = { sequence, settle };
      this.#write(request);
    });
  }

  sendInterleaved(channel: number, packet: Uint8Array): void {
    this.#write(encodeInterleaved(channel, packet));
  }

  close(reason: string): void {
    if (this.closeReason) return;
    this.closeReason = reason;
    this.#socket.destroy();
    this.#waiting?.settle();
    this.#listener.onClose(reason);
  }

  #write(bytes: Buffer): void {
    if (!this.closeReason && this.#socket.writableLength < MAX_UNSENT_BYTES) this.#socket.write(bytes);
  }

  #receive(message: Message): void {
    const status = /^RTSP\/[\d.]+\s+(\d{3})/i.exec(message.startLine)?.[1];
    const method = /^(\S+) .*RTSP\/\d\.\d$/.exec(message.startLine)?.[1];
    if (status !== undefined) this.#receiveReply({ ...message, status: Number(status) });
    else if (method !== undefined) this.#answer(method, message);
    else if (!this.hasAnswered) this.close('it is not an RTSP server');
  }

  /** Some cameras leave CSeq out, or always send the same one. */
  #receiveReply(response: Response): void {
    const { isAgreedChannel, onSkip } = this.#listener;
    this.#reader.resynchronizer ??= new Resynchronizer(isAgreedChannel, onSkip);
    if (!this.#waiting || response.status < 200) return;
    const echoed = Number.parseInt(response.headers.get('cseq') ?? '', 10);
    if (echoed === this.#waiting.sequence) this.#echoes++;
    else if (echoed < this.#waiting.sequence && this.#echoes >= TRUSTED_ECHOES) return;
    this.hasAnswered = true;
    this.isClosing = /\bclose\b/i.test(response.headers.get('connection') ?? '');
    this.#waiting.settle(response);
  }

  /** A server may send requests of its own, mostly to see that we are there. */
  #answer(method: string, request: Message): void {
    const status = ACCEPTED_METHODS.includes(method) ? '200 OK' : '501 Not Implemented';
    const { headers } = request;
    this.#write(encodeMessage(`RTSP/1.0 ${status}`, { CSeq: headers.get('cseq'), Session: headers.get('session') }));
    this.#listener.onRequest(method, request);
  }
}

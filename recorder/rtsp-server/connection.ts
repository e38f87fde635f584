import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { Queue } from '../../src/collections.js';
import { isError, messageOf } from '../../src/errors.js';
import { encodeInterleaved, encodeMessage, type Message, MessageReader } from '../../src/rtsp/message.js';
import { REASONS, Refusal, type Reply } from './refusal.js';

export interface ConnectionOptions {
  /**
   * The time allowed for a request to arrive in full, and for a connection with no session to stay idle. A client that
   * stops reading gets half of it.
   */
  timeoutMs: number;
  answer(request: Message, connection: Connection): Promise<Reply>;
}

/**
 * Playback pauses while `wait` bytes are unsent. Only replies can add more, and beyond `max` the connection is closed.
 */
const UNSENT_BYTES = { wait: 256 * 1024, max: 1024 * 1024 } as const;

/** One client's TCP connection to the server: its requests in turn, and any media that is interleaved with the replies. */
export class Connection {
  readonly address: string;
  readonly localAddress: string;
  /** A Digest answer is good on this connection alone, so one that is overheard is of no use. */
  readonly nonce = randomBytes(16).toString('hex');
  /** The sessions that were last used on it. */
  readonly sessions = new Set<{ touch(): void; detach(connection: Connection): void }>();
  readonly #socket: Socket;
  readonly #options: ConnectionOptions;
  readonly #reader = new MessageReader();
  readonly #requests = new Queue<Message | Refusal>();
  readonly #idle: NodeJS.Timeout;
  #drained: Promise<void> | undefined;
  #isAnswering = false;

  constructor(socket: Socket, options: ConnectionOptions) {
    [this.address = '', this.localAddress = ''] = [socket.remoteAddress, socket.localAddress].map((address) =>
      address?.replace(/^::ffff:/, ''),
    );
    this.#socket = socket;
    this.#options = options;
    this.#idle = setTimeout(
      () => (this.sessions.size > 0 && !this.#reader.isInside ? this.#idle.refresh() : socket.destroy()),
      options.timeoutMs,
    );
    socket.on('error', () => {}).on('data', (bytes) => this.#receive(bytes));
    socket.on('close', () => {
      clearTimeout(this.#idle);
      for (const session of this.sessions) session.detach(this);
    });
  }

  get isOpen(): boolean {
    return this.#socket.writable;
  }

  /** Returns a promise if the caller must wait before it sends the next packet. */
  sendInterleaved(channel: number, packet: Buffer): Promise<void> | undefined {
    const socket = this.#socket;
    // The packets of one frame go out in one write.
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(encodeInterleaved(channel, packet));
    if (socket.writableLength < UNSENT_BYTES.wait || !socket.writable) return undefined;
    this.#drained ??= this.#drain();
    return this.#drained;
  }

  #drain(): Promise<void> {
    const socket = this.#socket;
    return new Promise((resolve) => {
      const timer = setTimeout(() => socket.destroy(), this.#options.timeoutMs / 2);
      const done = (): void => {
        clearTimeout(timer);
        socket.off('drain', done).off('close', done);
        this.#drained = undefined;
        resolve();
      };
      socket.on('drain', done).on('close', done);
    });
  }

  #receive(bytes: Buffer): void {
    try {
      this.#reader.push(bytes, (item) => {
        this.#idle.refresh();
        if (item.kind === 'message') this.#requests.push(item);
        else for (const session of this.sessions) session.touch();
      });
    } catch (error) {
      this.#socket.removeAllListeners('data');
      this.#requests.push(new Refusal(isError(error, 'LIMIT') ? 413 : 400, messageOf(error)));
    }
    if (!this.#isAnswering && this.#requests.length > 0) void this.#answerAll();
  }

  async #answerAll(): Promise<void> {
    const socket = this.#socket.pause();
    this.#isAnswering = true;
    for (let request = this.#requests.shift(); request && socket.writable; request = this.#requests.shift()) {
      const isFatal = request instanceof Refusal;
      const {
        status = 200,
        headers,
        body,
        after,
      } = request instanceof Refusal ? request.reply : await this.#options.answer(request, this);
      const sequence =
        request instanceof Refusal ? undefined : /^\d{1,10}$/.exec(request.headers.get('cseq') ?? '')?.[0];
      socket.write(
        encodeMessage(`RTSP/1.0 ${status} ${REASONS[status]}`, { CSeq: sequence, Server: 'asfrec', ...headers }, body),
      );
      after?.();
      if (isFatal) socket.end();
      if (socket.writableLength > UNSENT_BYTES.max) socket.destroy();
    }
    this.#isAnswering = false;
    socket.resume();
  }
}

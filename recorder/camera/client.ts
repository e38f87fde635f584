import { once } from 'node:events';
import { isIP, connect as plainSocket, type Socket } from 'node:net';
import { type TLSSocket, connect as tlsSocket } from 'node:tls';
import { AsfrecError, messageOf } from '../../src/errors.js';
import { type AuthHeader, answerChallenge, bestChallenge } from '../../src/rtsp/auth.js';
import {
  encodeInterleaved,
  encodeMessage,
  type Interleaved,
  type Message,
  MessageReader,
} from '../../src/rtsp/message.js';
import { networkError } from '../net/interfaces.js';
import { type CameraAddress, shownUrl, withoutSecretsOf } from './address.js';

export interface Response extends Message {
  status: number;
}

const TIMEOUT_MS = 10_000;
const MAX_UNSENT_BYTES = 256 * 1024;

/** A connection to an RTSP server: requests one at a time, with authentication, and whatever is interleaved. */
export class RtspClient {
  readonly address: CameraAddress;
  readonly socket: Socket;
  /** Settles with the reason when the connection ends. */
  readonly ended: Promise<Error>;
  /** The RTSP session ID. Once set, it is sent with every request. */
  session: string | undefined;
  onData: (data: Interleaved) => void = () => {};
  #sequence = 0;
  #challenge: { header: AuthHeader; count: number } | undefined;
  #waiting: { resolve(response: Response): void; reject(error: Error): void } | undefined;
  #failure: Error | undefined;

  private constructor(address: CameraAddress, socket: Socket) {
    this.address = address;
    this.socket = socket;
    const reader = new MessageReader();
    socket.on('data', (bytes) => {
      try {
        reader.push(bytes, (item) => (item.kind === 'data' ? this.onData(item) : this.#receive(item)));
      } catch (error) {
        if (!(error instanceof AsfrecError)) throw error;
        this.close(`the server sent what cannot be read: ${error.message}`);
      }
    });
    socket.on('error', (error) => this.close(messageOf(error)));
    this.ended = new Promise((resolve) =>
      socket.on('close', () => resolve(this.close('the server closed the connection'))),
    );
  }

  /** With a `fingerprint`, that certificate is trusted and no other. */
  static async connect(
    address: CameraAddress,
    fingerprint: string | undefined,
    signal: AbortSignal,
  ): Promise<RtspClient> {
    const { protocol, hostname, port: named } = new URL(address.url);
    const isTls = protocol === 'rtsps:';
    const [host, port] = [hostname.replace(/^\[|\]$/g, ''), Number(named) || (isTls ? 322 : 554)];
    const socket = isTls
      ? tlsSocket({ host, port, rejectUnauthorized: false, ...(!isIP(host) && { servername: host }) })
      : plainSocket({ host, port });
    const timer = setTimeout(() => socket.destroy(new Error('no answer came')), TIMEOUT_MS);
    try {
      await once(socket, isTls ? 'secureConnect' : 'connect', { signal });
      if (isTls) checkCertificate(socket as TLSSocket, fingerprint);
    } catch (error) {
      socket.on('error', () => {}).destroy();
      throw networkError(`connect to ${shownUrl(address.url)}`, error);
    } finally {
      clearTimeout(timer);
    }
    const client = new RtspClient(address, socket.setNoDelay());
    const abort = (): void => void (client.#waiting && !client.session && client.close('it was stopped'));
    signal.addEventListener('abort', abort);
    void client.ended.then(() => signal.removeEventListener('abort', abort));
    return client;
  }

  /**
   * Sends a request. It answers one authentication challenge, and a second only if the server says the nonce is stale.
   */
  async request(method: string, url: string, headers: Record<string, string> = {}): Promise<Response> {
    const { user, password = '' } = this.address;
    for (let attempt = 0; ; attempt++) {
      const challenge = this.#challenge;
      const Authorization =
        challenge && answerChallenge(challenge.header, { user: user ?? '', password }, method, url, ++challenge.count);
      const response = await this.#exchange(`${method} ${url} RTSP/1.0`, {
        ...headers,
        Session: this.session,
        Authorization,
      });
      if (response.status !== 401) return response;
      const header = bestChallenge(response.headers.get('www-authenticate'));
      if (user === undefined)
        throw this.fault(
          'it needs a user name and a password; write rtsp://USER@HOST/…, and give the password in a file or the environment',
        );
      if (!header) throw this.fault('it asks for a kind of authentication that is not supported');
      // Cameras lock an account after a few failures, so a wrong password is tried only once.
      if (attempt > 0 && (attempt > 1 || header.parameters.get('stale')?.toLowerCase() !== 'true'))
        throw this.fault('it refused the user name or the password');
      this.#challenge = { header, count: 0 };
    }
  }

  sendInterleaved(channel: number, packet: Uint8Array): void {
    if (this.socket.writableLength < MAX_UNSENT_BYTES) this.socket.write(encodeInterleaved(channel, packet));
  }

  /** An error that names the server, and none of its secrets. */
  fault(message: string): AsfrecError {
    return new AsfrecError(
      'NETWORK',
      `${shownUrl(this.address.url)}: ${withoutSecretsOf(this.address, message).slice(0, 300)}`,
    );
  }

  /** Closes the connection. Returns the error for the first reason that was ever given. */
  close(reason: string): Error {
    this.#failure ??= this.fault(reason);
    this.#waiting?.reject(this.#failure);
    this.socket.destroy();
    return this.#failure;
  }

  #exchange(line: string, headers: Record<string, string | undefined>): Promise<Response> {
    const timer = setTimeout(() => this.close(`no answer came to ${line.split(' ')[0]}`), TIMEOUT_MS);
    return new Promise<Response>((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.#waiting = { resolve, reject };
      this.socket.write(encodeMessage(line, { CSeq: String(++this.#sequence), 'User-Agent': 'asfrec', ...headers }));
    }).finally(() => clearTimeout(timer));
  }

  /** A server may send requests of its own, to see that we are there. */
  #receive(message: Message): void {
    const [status, CSeq] = [/^RTSP\/\d\.\d +(\d{3})/.exec(message.startLine)?.[1], message.headers.get('cseq')];
    if (status !== undefined) {
      if (Number(CSeq ?? this.#sequence) !== this.#sequence) return;
      this.#waiting?.resolve({ ...message, status: Number(status) });
      this.#waiting = undefined;
    } else if (!/ RTSP\/\d\.\d$/.test(message.startLine)) {
      this.close('it is not an RTSP server');
    } else if (this.socket.writableLength < MAX_UNSENT_BYTES) {
      this.socket.write(
        encodeMessage(
          /^(OPTIONS|GET_PARAMETER) /.test(message.startLine) ? 'RTSP/1.0 200 OK' : 'RTSP/1.0 501 Not Implemented',
          { CSeq },
        ),
      );
    }
  }
}

/**
 * Runs before any request is sent. The error includes the fingerprint, since most cameras have a self-signed
 * certificate.
 */
function checkCertificate(socket: TLSSocket, fingerprint: string | undefined): void {
  const actual = socket.getPeerCertificate().fingerprint256?.replaceAll(':', '').toLowerCase();
  if (fingerprint === undefined ? socket.authorized : actual === fingerprint) return;
  const cause = fingerprint === undefined ? `is not trusted (${socket.authorizationError})` : 'is not the one expected';
  throw new Error(`its certificate ${cause}; if it is the right one, set the fingerprint to ${actual}`);
}

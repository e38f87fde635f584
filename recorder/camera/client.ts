import { AsfrecError } from '../../src/errors.js';
import { type AuthHeader, answerChallenge, bestChallenge } from '../../src/rtsp/auth.js';
import { encodeMessage } from '../../src/rtsp/message.js';
import { type CameraAddress, shownUrl, withoutSecretsOf } from './address.js';
import { Connection, type ConnectionListener, type Response } from './connection.js';
import { Redirect } from './redirect.js';
import { connectTo } from './socket.js';
import { CAMERA_TIMES } from './times.js';

/** Asking again in another way cannot help, and could lock the account. */
export class AuthenticationError extends AsfrecError {}

export const statusOf = ({ startLine }: Response): string => startLine.replace(/^\S+\s+/, '');
export const isSuccess = ({ status }: Response): boolean => status >= 200 && status < 300;

/** Sends requests to one RTSP server, with authentication. If the server closes the connection, it opens another. */
export class RtspClient {
  readonly address: CameraAddress;
  /** The RTSP session ID. Once set, it is sent with every request. */
  session: string | undefined;
  /** Media is interleaved in the current connection, so no other can take its place. */
  isPinned = false;
  /** Set once the connection has been reopened. Later closes are then not taken for a lost stream. */
  hasReopened = false;
  isAgreedChannel: ConnectionListener['isAgreedChannel'] = () => true;
  onData: ConnectionListener['onData'] = () => {};
  onSkip: ConnectionListener['onSkip'] = () => {};
  onRequest: ConnectionListener['onRequest'] = () => {};
  onClose: ConnectionListener['onClose'] = () => {};
  readonly #fingerprint: string | undefined;
  readonly #replyMs: number;
  readonly #closed = new AbortController();
  #connection!: Connection;
  #reopening: Promise<void> | undefined;
  #sequence = 0;
  #challenge: { header: AuthHeader; count: number } | undefined;

  private constructor(address: CameraAddress, fingerprint: string | undefined, replyMs: number) {
    this.address = address;
    this.#fingerprint = fingerprint;
    this.#replyMs = replyMs;
  }

  /** `signal` closes the client only while it has no session, since a session needs its TEARDOWN. */
  static async connect(
    address: CameraAddress,
    fingerprint: string | undefined,
    signal: AbortSignal,
    replyMs = CAMERA_TIMES.replyMs,
  ): Promise<RtspClient> {
    const client = new RtspClient(address, fingerprint, replyMs);
    await client.#open(signal);
    const abort = (): void => void (client.session || client.close('it was stopped'));
    signal.addEventListener('abort', abort);
    client.#closed.signal.addEventListener('abort', () => signal.removeEventListener('abort', abort));
    return client;
  }

  get connection(): Connection {
    return this.#connection;
  }

  /**
   * Sends a request. It answers one authentication challenge, and a second only if the server says the nonce is stale.
   * Throws a `Redirect` if the reply is one.
   */
  async request(method: string, url: string, headers: Record<string, string> = {}): Promise<Response> {
    for (let attempt = 0; ; attempt++) {
      const response = await this.#exchange(method, url, headers);
      const location = response.headers.get('location');
      if (response.status >= 300 && response.status < 400 && location) throw new Redirect(this.address, location);
      if (response.status !== 401) return response;
      this.#challenge = { header: this.#challengeIn(response, attempt), count: 0 };
    }
  }

  /** Names the server, and none of its secrets. */
  describe(message: string): string {
    return `${shownUrl(this.address.url)}: ${withoutSecretsOf(this.address, message).slice(0, 300)}`;
  }

  fault(message: string): AsfrecError {
    return new AsfrecError('NETWORK', this.describe(message));
  }

  close(reason: string): void {
    this.#closed.abort();
    this.#connection.close(reason);
  }

  #challengeIn(response: Response, attempt: number): AuthHeader {
    const refusal = (message: string): Error => new AuthenticationError('NETWORK', this.describe(message));
    const header = bestChallenge(response.headers.get('www-authenticate'));
    if (this.address.user === undefined) {
      throw refusal(
        this.address.isForeign
          ? 'a redirect led to this host, which asks for a password; credentials go only to the host that you name, so name this one if you trust it'
          : 'it needs a user name and a password; write rtsp://USER@HOST/…, and give the password in a file or the environment',
      );
    }
    if (!header) throw refusal('it asks for a kind of authentication that is not supported');
    // Cameras lock an account after a few failures, so a wrong password is tried only once.
    if (attempt > 0 && (attempt > 1 || header.parameters.get('stale')?.toLowerCase() !== 'true'))
      throw refusal('it refused the user name or the password');
    return header;
  }

  /** A server that closes after a reply may do so just as the next request leaves, which is then sent again. */
  async #exchange(method: string, url: string, headers: Record<string, string>): Promise<Response> {
    for (let isRepeat = false; ; isRepeat = true) {
      if (this.#mayReopen && (this.#connection.closeReason || this.#connection.isClosing)) await this.#reopen();
      const connection = this.#connection;
      const request = this.#encode(method, url, headers);
      const response = await connection.exchange(this.#sequence, request, this.#replyMs);
      if (response) return response;
      if (isRepeat || !connection.closeReason || !connection.hasAnswered || !this.#mayReopen)
        throw this.fault(connection.closeReason ?? `no answer came to ${method}`);
    }
  }

  #encode(method: string, url: string, headers: Record<string, string>): Buffer {
    const { user = '', password = '' } = this.address;
    const challenge = this.#challenge;
    return encodeMessage(`${method} ${url} RTSP/1.0`, {
      CSeq: String(++this.#sequence),
      'User-Agent': 'asfrec',
      ...headers,
      Session: this.session,
      Authorization: challenge && answerChallenge(challenge.header, { user, password }, method, url, ++challenge.count),
    });
  }

  get #mayReopen(): boolean {
    return !this.isPinned && !this.#closed.signal.aborted;
  }

  #reopen(): Promise<void> {
    this.hasReopened = true;
    this.#connection.close('the server closed the connection');
    this.#reopening ??= this.#open(this.#closed.signal).finally(() => {
      this.#reopening = undefined;
    });
    return this.#reopening;
  }

  async #open(signal: AbortSignal): Promise<void> {
    this.#connection = new Connection(await connectTo(this.address.url, this.#fingerprint, this.#replyMs, signal), {
      isAgreedChannel: (channel) => this.isAgreedChannel(channel),
      onData: (data) => this.onData(data),
      onSkip: (byteCount, isNewRun) => this.onSkip(byteCount, isNewRun),
      onRequest: (method, request) => this.onRequest(method, request),
      onClose: (reason) => this.onClose(reason),
    });
    if (signal.aborted) this.close('it was stopped');
  }
}

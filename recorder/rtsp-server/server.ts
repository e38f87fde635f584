/** The RTSP server (RFC 2326). */
import { createServer, type Socket } from 'node:net';
import { AsfrecError } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import { digestResponse, parseAuthHeaders } from '../../src/rtsp/auth.js';
import type { Message } from '../../src/rtsp/message.js';
import { isSameSecret } from '../config/access.js';
import type { Listener, ServerContext } from '../daemon/server-context.js';
import { Connection } from './connection.js';
import { Presentation, splitUrl } from './presentation.js';
import { Refusal, type Reply } from './refusal.js';
import { RtspSession } from './session.js';

const METHODS = ['OPTIONS', 'DESCRIBE', 'SETUP', 'PLAY', 'PAUSE', 'GET_PARAMETER', 'TEARDOWN'];
const TIMEOUT_MS = 60_000;

export function rtspServer(context: ServerContext, timeoutMs: number = TIMEOUT_MS): Listener {
  const handler = new Handler(context, timeoutMs);
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    new Connection(socket, { timeoutMs, answer: (request, connection) => handler.answer(request, connection) });
  });
  server.maxConnections = LIMITS.rtspClients;
  const close = (): void => {
    server.close();
    handler.close();
    for (const socket of sockets) socket.destroy();
  };
  return { server, close };
}

class Handler {
  readonly #context: ServerContext;
  readonly #timeoutMs: number;
  readonly #sessions = new Map<string, RtspSession>();
  /** A session's timeline may grow between DESCRIBE and SETUP, and the tracks must stay those that were described. */
  readonly #described = new WeakMap<Connection, Presentation>();

  constructor(context: ServerContext, timeoutMs: number) {
    this.#context = context;
    this.#timeoutMs = timeoutMs;
  }

  close(): void {
    for (const session of this.#sessions.values()) session.close();
  }

  async answer(request: Message, connection: Connection): Promise<Reply> {
    try {
      return await this.#answer(request, connection);
    } catch (error) {
      if (error instanceof Refusal) return error.reply;
      if (error instanceof AsfrecError && error.code === 'NOTHING') return new Refusal(404, error.message).reply;
      if (error instanceof AsfrecError && error.code === 'BUSY') return new Refusal(503, error.message).reply;
      this.#context.log.error({ err: error }, 'an RTSP request failed');
      return { status: 500 };
    }
  }

  async #answer(request: Message, connection: Connection): Promise<Reply> {
    const { startLine, headers, body } = request;
    const [, method = '', url = '', version] = /^(\w+) +(\S+) +RTSP\/(\d\.\d)$/.exec(startLine) ?? [];
    if (version === undefined || !/^\d{1,10}$/.test(headers.get('cseq') ?? ''))
      throw new Refusal(400, 'a request needs a request line and a CSeq');
    if (version !== '1.0') throw new Refusal(505);
    if (!METHODS.includes(method)) throw new Refusal(501, '', { Public: METHODS.join(', ') });
    if (headers.has('require')) throw new Refusal(551, '', { Unsupported: headers.get('require') });
    const id = headers.get('session')?.split(';')[0]?.trim();
    if (method !== 'OPTIONS') this.#authenticate(method, request, connection);
    const session = this.#sessions.get(id ?? '');
    if (id !== undefined && session?.address !== connection.address) throw new Refusal(454);
    session?.attach(connection);

    if (method === 'OPTIONS') return { headers: { Public: METHODS.join(', '), Session: id } };
    if (method === 'GET_PARAMETER') return { status: body.toString().trim() ? 451 : 200, headers: { Session: id } };
    if (method === 'DESCRIBE') return this.#describe(splitUrl(url).base, connection);
    if (method === 'SETUP') return this.#setup(url, request, connection, session);
    if (!session) throw new Refusal(454);
    const reply = await session.turns(async () =>
      method === 'PLAY' ? session.play(request) : method === 'PAUSE' ? session.pause() : session.close(),
    );
    return { ...reply, headers: { Session: id, ...reply?.headers } };
  }

  /** Any user name will do, with the token as its password. Only MD5 is offered, since players know nothing else. */
  #authenticate(method: string, { headers }: Message, { nonce }: Connection): void {
    const { token } = this.#context.access;
    if (token === undefined) return;
    const [answer] = parseAuthHeaders(headers.get('authorization'));
    const expected =
      answer?.scheme === 'digest' && answer.parameters.get('nonce') === nonce && digestResponse(answer, method, token);
    if (expected && isSameSecret(expected, answer.parameters.get('response') ?? '')) return;
    throw new Refusal(401, '', { 'WWW-Authenticate': `Digest realm="asfrec", nonce="${nonce}"` });
  }

  #present(base: string): Promise<Presentation> {
    const { catalogue, log } = this.#context;
    return Presentation.open(catalogue, base, (message) => log.warn(`RTSP: ${message}`));
  }

  async #describe(base: string, connection: Connection): Promise<Reply> {
    const presentation = await this.#present(base);
    this.#described.set(connection, presentation);
    return { headers: { 'Content-Base': `${base}/`, 'Content-Type': 'application/sdp' }, body: presentation.sdp };
  }

  async #setup(url: string, request: Message, connection: Connection, known: RtspSession | undefined): Promise<Reply> {
    const { base, track } = splitUrl(url);
    if (known && known.presentation.base !== base) throw new Refusal(459, 'a session plays one recording');
    const session = known ?? (await this.#open(base, connection));
    try {
      if (track === undefined && session.presentation.tracks.length > 1)
        throw new Refusal(459, 'set up each track by its own URL');
      const reply = await session.turns(() => session.setup(track ?? 0, request, connection));
      return { headers: { ...reply.headers, Session: `${session.id};timeout=${Math.ceil(this.#timeoutMs / 1000)}` } };
    } catch (error) {
      if (!known) session.close();
      throw error;
    }
  }

  async #open(base: string, connection: Connection): Promise<RtspSession> {
    const described = this.#described.get(connection);
    const presentation = described?.base === base ? described : await this.#present(base);
    if (this.#sessions.size >= LIMITS.rtspClients)
      throw new Refusal(453, `the server has its limit of ${LIMITS.rtspClients} sessions`);
    const session: RtspSession = new RtspSession(
      presentation,
      connection.address,
      this.#timeoutMs,
      this.#context.log,
      () => this.#sessions.delete(session.id),
    );
    this.#sessions.set(session.id, session);
    session.attach(connection);
    return session;
  }
}

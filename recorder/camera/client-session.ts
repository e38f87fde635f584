import { setTimeout as sleep } from 'node:timers/promises';
import { AsfrecError } from '../../src/errors.js';
import { type CameraDescription, describeCamera } from '../../src/rtsp/camera.js';
import type { RtpSession } from '../../src/sdp/description.js';
import { type CameraAddress, withoutSecretsOf } from './address.js';
import { isSuccess, RtspClient, statusOf } from './client.js';
import type { Response } from './connection.js';
import { Redirect } from './redirect.js';
import { type Refusal, refusalIn } from './refusal.js';
import type { CameraTimes } from './times.js';
import { type LowerTransport, type Offer, type TrackOptions, Tracks } from './tracks.js';

export interface LinkOptions {
  fingerprint: string | undefined;
  times: CameraTimes;
  signal: AbortSignal;
}

const TEARDOWN_WAIT_MS = 1000;
/** What servers answer for a URL that they do not know. */
const UNKNOWN_URL_STATUSES = [400, 404, 451, 500];
export const SESSION_NOT_FOUND = 454;
const AGGREGATE_NOT_ALLOWED = 459;
const UNSUPPORTED_TRANSPORT = 461;

const sessionIdOf = (headers: Response['headers']): string | undefined =>
  headers.get('session')?.split(/[;\n]/)[0]?.trim() || undefined;

/** One RTSP session with a camera, from DESCRIBE to TEARDOWN. */
export class ClientSession {
  readonly client: RtspClient;
  readonly camera: CameraDescription;
  /** The Public header of the reply to OPTIONS. */
  readonly methods: string;
  /** The URL that controls the session. */
  url: string;
  tracks: Tracks | undefined;
  /** Why tracks were not set up, by RTP session. */
  readonly refusals = new Map<number, Refusal>();
  /** The session's timeout, if the server names one. */
  timeoutMs = Infinity;
  /** The URLs under which tracks were set up. */
  readonly #trackUrls: string[] = [];
  /** A session ID that came before SETUP. A few servers insist on it. */
  #earlySession: string | undefined;
  #closing: Promise<void> | undefined;

  private constructor(client: RtspClient, camera: CameraDescription, methods: string) {
    this.client = client;
    this.camera = camera;
    this.methods = methods;
    this.url = camera.urls.aggregate[0] as string;
  }

  /** Connects and sends DESCRIBE. Like every request here, it throws a `Redirect` if it meets one. */
  static async describe(address: CameraAddress, { fingerprint, times, signal }: LinkOptions): Promise<ClientSession> {
    const client = await RtspClient.connect(address, fingerprint, signal, times.replyMs);
    try {
      const options = await client.request('OPTIONS', address.url);
      const response = await client.request('DESCRIBE', address.url, { Accept: 'application/sdp' });
      if (!isSuccess(response)) throw client.fault(`DESCRIBE was answered with ${statusOf(response)}`);
      const link = new ClientSession(client, readDescription(client, response), options.headers.get('public') ?? '');
      link.#earlySession = sessionIdOf(response.headers) ?? sessionIdOf(options.headers);
      return link;
    } catch (error) {
      client.close('it failed');
      throw error;
    }
  }

  /** Sets up every track that the server allows, or `only` some. The others are noted in `refusals`. */
  async setUp(transport: LowerTransport, options: TrackOptions, only?: ReadonlySet<number>): Promise<void> {
    const tracks = new Tracks(this.client, options);
    this.tracks = tracks;
    this.client.isAgreedChannel = (channel) => tracks.hasChannel(channel);
    for (const [index, session] of this.camera.description.sessions.entries()) {
      if (only && !only.has(index)) continue;
      const offer = await tracks.offer(index, session, transport);
      const { response, url } = await this.#requestSetUp(index, session, offer);
      if (isSuccess(response)) this.#adoptSession(response);
      const header = response.headers.get('transport');
      if (!isSuccess(response)) this.refusals.set(index, refusalIn(response));
      else if (await offer.accept(header)) this.#trackUrls.push(url);
      else this.refusals.set(index, { answer: `the transport "${header ?? ''}"`, mayPass: false });
    }
  }

  /** Returns the Range header of the reply, and whether the server took the one that it was given. */
  async play(range: string): Promise<{ answered: string | undefined; wasRangeAccepted: boolean }> {
    let refusal: Response | undefined;
    for (const headers of [{ Range: range }, {}] as Record<string, string>[]) {
      const response = await this.#requestPlay(headers);
      if (isSuccess(response)) {
        this.client.isPinned = this.tracks?.uses('tcp') ?? false;
        return { answered: response.headers.get('range'), wasRangeAccepted: 'Range' in headers };
      }
      refusal ??= response;
    }
    throw this.client.fault(`PLAY was answered with ${statusOf(refusal as Response)}`);
  }

  /** It may be called again, and then closes any sockets that were being opened the first time. */
  async close(): Promise<void> {
    this.#closing ??= this.#tearDown();
    await this.#closing;
    await this.tracks?.close();
  }

  async #tearDown(): Promise<void> {
    const { client } = this;
    if (client.session)
      await Promise.race([
        client.request('TEARDOWN', this.url).catch(() => {}),
        sleep(TEARDOWN_WAIT_MS, undefined, { ref: false }),
      ]);
    client.close('it was closed');
  }

  async #requestSetUp(index: number, session: RtpSession, offer: Offer): Promise<{ response: Response; url: string }> {
    let first: { response: Response; url: string } | undefined;
    try {
      for (const url of this.camera.urls.tracks[index] ?? []) {
        const response = await this.#offerAt(url, offer);
        if (!UNKNOWN_URL_STATUSES.includes(response.status)) return { response, url };
        first ??= { response, url };
      }
    } catch (error) {
      if (error instanceof Redirect) error.dropSuffix(String(session.sections[0]?.attributes.control ?? ''));
      throw error;
    }
    return first as { response: Response; url: string };
  }

  async #offerAt(url: string, { spellings }: Offer): Promise<Response> {
    const { client } = this;
    let response: Response | undefined;
    for (const Transport of spellings) {
      response = await client.request('SETUP', url, { Transport });
      if (response.status === SESSION_NOT_FOUND && !client.session && this.#earlySession) {
        client.session = this.#earlySession;
        response = await client.request('SETUP', url, { Transport });
      }
      if (response.status !== UNSUPPORTED_TRANSPORT) break;
    }
    return response as Response;
  }

  #adoptSession({ headers }: Response): void {
    const header = headers.get('session') ?? '';
    const timeoutSeconds = Number(/\btimeout *= *(\d+)/i.exec(header)?.[1]);
    this.client.session ??= sessionIdOf(headers);
    if (timeoutSeconds > 0) this.timeoutMs = 1000 * timeoutSeconds;
  }

  /** A server that has no aggregate control is asked to play each track. */
  async #requestPlay(headers: Record<string, string>): Promise<Response> {
    let response: Response | undefined;
    for (const url of this.camera.urls.aggregate) {
      response = await this.client.request('PLAY', url, headers);
      if (isSuccess(response)) this.url = url;
      if (response.status === AGGREGATE_NOT_ALLOWED) break;
      if (!UNKNOWN_URL_STATUSES.includes(response.status)) return response;
    }
    for (const url of this.#trackUrls) {
      response = await this.client.request('PLAY', url, headers);
      if (!isSuccess(response)) break;
      this.url = url;
    }
    return response as Response;
  }
}

function readDescription(client: RtspClient, { body, headers }: Response): CameraDescription {
  try {
    const base = headers.get('content-base') || headers.get('content-location');
    const camera = describeCamera(body, client.address.url, base?.split('\n')[0]);
    if (camera.urls.tracks.length === 0) throw new AsfrecError('BAD_SDP', 'it offers no RTP');
    const { description } = camera;
    const clean = (text: string | undefined): string | undefined => text && withoutSecretsOf(client.address, text);
    for (const section of description.sections) section.title = clean(section.title);
    return {
      ...camera,
      description: {
        ...description,
        text: clean(description.text) ?? '',
        title: clean(description.title),
        info: clean(description.info),
      },
    };
  } catch (error) {
    throw error instanceof AsfrecError ? client.fault(`its description is of no use: ${error.message}`) : error;
  }
}

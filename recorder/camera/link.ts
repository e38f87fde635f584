import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../../src/address.js';
import { sum } from '../../src/collections.js';
import { AsfrecError } from '../../src/errors.js';
import type { Origin } from '../../src/ingest/live.js';
import { type CameraDescription, describeCamera } from '../../src/rtsp/camera.js';
import { pairOf, parseTransports, type Transport } from '../../src/rtsp/transport.js';
import type { Log } from '../log.js';
import { onPortPair } from '../net/port-pair.js';
import type { Delivery, Receiver, ReceiverSocket } from '../net/receiver.js';
import { nowUs } from '../timers/clock.js';
import { type CameraAddress, parseCameraUrl, withoutSecretsOf } from './address.js';
import { type Response, RtspClient } from './client.js';

export type LowerTransport = 'udp' | 'tcp';

const MAX_REDIRECTS = 3;
/** RFC 2326's default session timeout. */
const DEFAULT_TIMEOUT_SECONDS = 60;
const TEARDOWN_WAIT_MS = 1000;

const statusOf = ({ startLine }: Response): string => startLine.replace(/^\S+ +/, '');

/** One RTSP connection to a camera, from DESCRIBE to TEARDOWN. */
export class Link {
  readonly client: RtspClient;
  readonly camera: CameraDescription;
  /** For each RTP session that is set up, the function that sends its RTCP. */
  readonly tracks = new Map<number, (rtcp: Uint8Array) => void>();
  readonly #keepAliveMethod: string;
  readonly #sockets: ReceiverSocket[] = [];
  readonly #channels = new Map<number, Origin>();
  #timeoutSeconds = DEFAULT_TIMEOUT_SECONDS;
  #keepAlive: NodeJS.Timeout | undefined;

  private constructor(client: RtspClient, camera: CameraDescription, methods: string) {
    this.client = client;
    this.camera = camera;
    this.#keepAliveMethod = methods.includes('GET_PARAMETER') ? 'GET_PARAMETER' : 'OPTIONS';
  }

  /** Connects and sends DESCRIBE. A redirect to another host or scheme does not get the password. */
  static async describe(
    address: CameraAddress,
    fingerprint: string | undefined,
    signal: AbortSignal,
    redirects = 0,
  ): Promise<Link> {
    const client = await RtspClient.connect(address, fingerprint, signal);
    try {
      const methods = (await client.request('OPTIONS', address.url)).headers.get('public') ?? '';
      const response = await client.request('DESCRIBE', address.url, { Accept: 'application/sdp' });
      const { status, headers, body } = response;
      if (
        status >= 300 &&
        status < 400 &&
        /^rtsps?:/i.test(headers.get('location') ?? '') &&
        redirects < MAX_REDIRECTS
      ) {
        client.close('it was redirected');
        const next = parseCameraUrl(headers.get('location') ?? '');
        const isSame = (['hostname', 'protocol'] as const).every(
          (part) => new URL(next.url)[part] === new URL(address.url)[part],
        );
        return await Link.describe(isSame ? { ...address, url: next.url } : next, fingerprint, signal, redirects + 1);
      }
      if (status !== 200) throw client.fault(`DESCRIBE was answered with ${statusOf(response)}`);
      return new Link(
        client,
        readDescription(client, body, headers.get('content-base') ?? headers.get('content-location') ?? address.url),
        methods,
      );
    } catch (error) {
      client.close('it failed');
      throw error;
    }
  }

  get kernelDrops(): number {
    return sum(this.#sockets, (socket) => socket.kernelDrops());
  }

  /**
   * Returns false if the server does not support this transport. A track that it refuses for another reason is left
   * out.
   */
  async play(lowerTransport: LowerTransport, receiver: Receiver, delivery: Delivery, log: Log): Promise<boolean> {
    const { client, camera } = this;
    client.onData = ({ channel, bytes }) => {
      const origin = this.#channels.get(channel);
      if (origin) delivery.receive(bytes, nowUs(), origin);
    };
    let refusal: Response | undefined;
    for (const [session, url] of camera.trackUrls.entries()) {
      const response = await (lowerTransport === 'tcp'
        ? this.#setUpTcp(session, url)
        : this.#setUpUdp(session, url, receiver, delivery));
      if (response.status === 200) continue;
      if (response.status === 461 && this.tracks.size === 0) return false;
      refusal = response;
      log.warn(client.fault(`SETUP of track ${session + 1} was answered with ${statusOf(response)}`).message);
    }
    if (refusal && this.tracks.size === 0) throw client.fault('no track could be set up');
    const response = await client.request('PLAY', camera.url, { Range: 'npt=0.000-' });
    if (response.status !== 200) throw client.fault(`PLAY was answered with ${statusOf(response)}`);
    this.#scheduleKeepAlive();
    return true;
  }

  async close(): Promise<void> {
    const { client } = this;
    clearTimeout(this.#keepAlive);
    if (client.session)
      await Promise.race([
        client.request('TEARDOWN', this.camera.url).catch(() => {}),
        sleep(TEARDOWN_WAIT_MS, undefined, { ref: false }),
      ]);
    client.close('it was closed');
    await Promise.all(this.#sockets.splice(0).map((socket) => socket.close()));
  }

  get #server(): Endpoint {
    return { address: this.client.socket.remoteAddress ?? '', port: this.client.socket.remotePort ?? 0 };
  }

  async #setUp(session: number, url: string, transport: string): Promise<{ response: Response; agreed: Transport }> {
    const profile = this.camera.description.sessions[session]?.profile || 'AVP';
    const response = await this.client.request('SETUP', url, { Transport: `RTP/${profile}${transport}` });
    const [, id, timeout] = /^([^;\s]+)(?:.*timeout *= *(\d+))?/i.exec(response.headers.get('session') ?? '') ?? [];
    this.client.session ??= id;
    if (Number(timeout) > 0) this.#timeoutSeconds = Math.min(Number(timeout), DEFAULT_TIMEOUT_SECONDS);
    return { response, agreed: parseTransports(response.headers.get('transport'))[0] as Transport };
  }

  async #setUpTcp(session: number, url: string): Promise<Response> {
    const wanted = [2 * session, 2 * session + 1] as const;
    const { response, agreed } = await this.#setUp(session, url, `/TCP;unicast;interleaved=${wanted.join('-')}`);
    const [rtp, rtcp] = pairOf(agreed, 'interleaved', 0, 255) ?? wanted;
    if (response.status === 200) {
      this.#channels
        .set(rtcp, { ...this.#server, session, channel: 'rtcp' })
        .set(rtp, { ...this.#server, session, channel: 'rtp' });
      this.tracks.set(session, (bytes) => this.client.sendInterleaved(rtcp, bytes));
    }
    return response;
  }

  /** Only the server's own packets are taken. */
  async #setUpUdp(session: number, url: string, receiver: Receiver, delivery: Delivery): Promise<Response> {
    const server = this.#server;
    const senders = [server.address];
    const filtered: Delivery = {
      ...delivery,
      receive: (bytes, arrivalUs, origin) =>
        void (senders.includes(origin.address) && delivery.receive(bytes, arrivalUs, origin)),
    };
    const address = this.client.socket.localAddress ?? '0.0.0.0';
    let rtcpPort = 0;
    const sockets = await onPortPair((port, channel) => {
      rtcpPort = port;
      return receiver({ address, port, session, channel, isGroup: false, sources: [], interface: undefined }, filtered);
    });
    this.#sockets.push(...sockets);
    const { response, agreed } = await this.#setUp(session, url, `;unicast;client_port=${rtcpPort - 1}-${rtcpPort}`);
    const [, port] = pairOf(agreed, 'server_port') ?? [];
    senders.push(agreed.parameters.get('source') ?? server.address);
    if (response.status === 200)
      this.tracks.set(session, (bytes) => port && sockets[1].send(bytes, { ...server, port }));
    return response;
  }

  #scheduleKeepAlive(): void {
    this.#keepAlive = setTimeout(
      async () => {
        const response = await this.client.request(this.#keepAliveMethod, this.camera.url).catch(() => undefined);
        if (response?.status === 454) this.client.close('the server has ended the session');
        else if (response && !this.client.socket.destroyed) this.#scheduleKeepAlive();
      },
      (this.#timeoutSeconds * 1000) / 3,
    ).unref();
  }
}

function readDescription(client: RtspClient, body: Buffer, base: string): CameraDescription {
  try {
    const camera = describeCamera(body, base);
    if (camera.trackUrls.length === 0) throw new AsfrecError('BAD_SDP', 'it offers no RTP');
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

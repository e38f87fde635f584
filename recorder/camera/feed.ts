import { AsfrecError, messageOf } from '../../src/errors.js';
import { asBuffer } from '../../src/io/writer.js';
import { parseRtcp } from '../../src/rtp/rtcp.js';
import type { Log } from '../log.js';
import type { Feed, FeedDelivery } from '../net/feed.js';
import type { Delivery } from '../net/receiver.js';
import { dropAdvice, RECEIVERS } from '../net/receivers.js';
import type { Settings } from '../settings/settings.js';
import { Backoff } from '../timers/backoff.js';
import { wait } from '../timers/clock.js';
import { type CameraAddress, shownUrl } from './address.js';
import { Link, type LowerTransport } from './link.js';

export interface CameraOptions extends Pick<Settings, 'transport' | 'fingerprint' | 'receiver'> {
  log: Log;
  /** Aborts the first connection. */
  signal: AbortSignal;
}

/** With no UDP after this long, a firewall or a NAT is taken to be in the way. */
const UDP_WAIT_MS = 3000;
/** With nothing at all for this long, the connection is taken to be dead. */
const STALL_MS = 15_000;
const WATCH_MS = 250;

/** Receives from an RTSP server, and reconnects whenever the connection is lost. */
export class CameraFeed implements Feed {
  trouble: string | undefined;
  link: Link;
  readonly #address: CameraAddress;
  readonly #options: CameraOptions;
  readonly #stop = new AbortController();
  #lowerTransport: LowerTransport;
  #earlierDrops = 0;
  /** What has been received on the current connection. */
  #heard = { packets: 0, byes: new Set<number>() };
  #running: Promise<void> | undefined;

  private constructor(address: CameraAddress, link: Link, options: CameraOptions) {
    this.#address = address;
    this.link = link;
    this.#options = options;
    // Over TLS, media that went by UDP would be in the clear.
    this.#lowerTransport =
      options.transport === 'auto' ? (address.url.startsWith('rtsps:') ? 'tcp' : 'udp') : options.transport;
  }

  static async describe(address: CameraAddress, options: CameraOptions): Promise<CameraFeed> {
    return new CameraFeed(address, await Link.describe(address, options.fingerprint, options.signal), options);
  }

  async open(delivery: FeedDelivery): Promise<string> {
    await this.#play(delivery);
    this.#running = this.#keep(delivery);
    return this.#doing;
  }

  get dropAdvice(): string {
    return `use the TCP transport; or ${dropAdvice(this.#options.receiver)}`;
  }

  whereIs(): string {
    return `from ${shownUrl(this.#address.url)}`;
  }

  kernelDrops(): number {
    return this.#earlierDrops + this.link.kernelDrops;
  }

  send(session: number, bytes: Uint8Array): void {
    if (!this.link.client.socket.destroyed) this.link.tracks.get(session)?.(bytes);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.link.close(), this.#running]);
    await this.link.close();
  }

  get #doing(): string {
    return `listening to ${shownUrl(this.#address.url)} over ${this.#lowerTransport.toUpperCase()}`;
  }

  get #mayFallBack(): boolean {
    return this.#lowerTransport === 'udp' && this.#options.transport === 'auto';
  }

  async #play(delivery: FeedDelivery): Promise<void> {
    const heard = { packets: 0, byes: new Set<number>() };
    this.#heard = heard;
    const watched: Delivery = {
      receive: (bytes, arrivalUs, origin) => {
        heard.packets++;
        if (origin.channel === 'rtcp' && parseRtcp(asBuffer(bytes))?.some(({ kind }) => kind === 'bye'))
          heard.byes.add(origin.session);
        delivery.receive(bytes, arrivalUs, origin);
      },
      fail: (error) => void this.link.client.close(error.message),
    };
    if (await this.link.play(this.#lowerTransport, RECEIVERS[this.#options.receiver], watched, this.#options.log))
      return;
    if (!this.#mayFallBack)
      throw this.link.client.fault(`it does not send RTP over ${this.#lowerTransport.toUpperCase()}`);
    this.#lowerTransport = 'tcp';
    await this.#reconnect(delivery);
  }

  async #reconnect(delivery: FeedDelivery): Promise<void> {
    this.#earlierDrops = this.kernelDrops();
    await this.link.close();
    this.link = await Link.describe(this.#address, this.#options.fingerprint, this.#stop.signal);
    if (this.#stop.signal.aborted) return;
    for (const [index, session] of this.link.camera.description.sessions.entries()) delivery.describe(index, session);
    await this.#play(delivery);
  }

  async #keep(delivery: FeedDelivery): Promise<void> {
    const { log } = this.#options;
    const { signal } = this.#stop;
    const backoff = new Backoff();
    for (let loss = await this.#watch(); !signal.aborted; loss = await this.#watch()) {
      if (loss === 'ended') return delivery.end();
      if (loss === 'noUdp') {
        log.warn('no UDP came; trying TCP');
        this.#lowerTransport = 'tcp';
      } else {
        this.trouble = loss.message;
        delivery.gap(loss.message);
        log.warn(`${loss.message}; reconnecting`);
      }
      for (let isDown = true; isDown && !signal.aborted; ) {
        if (this.trouble) await wait(backoff.next(), signal);
        isDown = !signal.aborted && !(await this.#tryAgain(delivery));
      }
    }
  }

  /** A failure that repeats is logged once. */
  async #tryAgain(delivery: FeedDelivery): Promise<boolean> {
    const { log } = this.#options;
    try {
      await this.#reconnect(delivery);
      this.trouble = undefined;
      log.info(this.#doing);
      return true;
    } catch (error) {
      if (!(error instanceof AsfrecError)) delivery.fail(error as Error);
      if (messageOf(error) !== this.trouble && !this.#stop.signal.aborted) log.warn(`${messageOf(error)}; retrying`);
      this.trouble = messageOf(error);
      await this.link.close();
      return false;
    }
  }

  /** Returns when the link is of no more use, and says why. */
  async #watch(): Promise<Error | 'ended' | 'noUdp'> {
    const { client, tracks, camera } = this.link;
    const { signal } = this.#stop;
    const heard = this.#heard;
    for (let [packets, quietMs] = [0, 0]; !signal.aborted; quietMs += WATCH_MS) {
      const isOver = heard.byes.size >= tracks.size;
      await wait(WATCH_MS, signal);
      if (heard.packets > packets) [packets, quietMs] = [heard.packets, 0];
      if (isOver && quietMs > 0) return camera.hasEnd ? 'ended' : client.close('the server ended the stream');
      if (client.socket.destroyed && (isOver || heard.byes.size < tracks.size)) return client.ended;
      if (packets === 0 && quietMs >= UDP_WAIT_MS && this.#mayFallBack) return 'noUdp';
      if (quietMs >= STALL_MS) return client.close(`nothing came for ${STALL_MS / 1000} s`);
    }
    return 'ended';
  }
}

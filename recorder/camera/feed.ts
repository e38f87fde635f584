import { AsfrecError, messageOf } from '../../src/errors.js';
import { type CameraDescription, trackName, withdrawnTracks } from '../../src/rtsp/camera.js';
import { StallDetector } from '../../src/rtsp/stall-detector.js';
import type { Log } from '../log.js';
import type { Feed, FeedDelivery } from '../net/feed.js';
import { dropAdvice, RECEIVERS } from '../net/receivers.js';
import type { Settings } from '../settings/settings.js';
import { Backoff } from '../timers/backoff.js';
import { wait } from '../timers/clock.js';
import { type CameraAddress, shownUrl } from './address.js';
import type { ClientSession, LinkOptions } from './client-session.js';
import type { KeepAliveMethod } from './keep-alive.js';
import { Negotiator, TRANSPORT_NAMES } from './negotiator.js';
import type { Redirect } from './redirect.js';
import { RefusedTracks } from './refused-tracks.js';
import { type Outcome, SessionMonitor } from './session-monitor.js';
import { SkipCounter } from './skip-counter.js';
import { CAMERA_TIMES, type CameraTimes } from './times.js';
import type { LowerTransport, TrackOptions } from './tracks.js';

export interface CameraOptions extends Pick<Settings, 'transport' | 'fingerprint' | 'receiver'> {
  /** Where multicast groups are joined. */
  interface?: string | undefined;
  log: Log;
  /** Aborts the first connection. */
  signal: AbortSignal;
}

/** Receives from an RTSP server, and reconnects whenever the stream is lost. */
export class CameraFeed implements Feed {
  link: ClientSession;
  readonly #address: CameraAddress;
  readonly #options: CameraOptions;
  readonly #times: CameraTimes;
  readonly #negotiator: Negotiator;
  readonly #detector: StallDetector;
  readonly #skipped: SkipCounter;
  readonly #refused: RefusedTracks;
  readonly #stop = new AbortController();
  /** The description of the last session that played, or else the first. */
  #offered: CameraDescription;
  #playing: SessionMonitor | undefined;
  #transport: LowerTransport = 'udp';
  #keepAliveMethod: KeepAliveMethod | undefined;
  /** UDP brought nothing, and the server offered nothing better, so UDP now gets all the time that TCP would. */
  #hasFallenBack = false;
  /** Why there is no session. */
  #outage: string | undefined;
  #earlierDrops = 0;
  #running: Promise<void> | undefined;

  private constructor(
    address: CameraAddress,
    options: CameraOptions,
    times: CameraTimes,
    negotiator: Negotiator,
    link: ClientSession,
  ) {
    this.#address = address;
    this.#options = options;
    this.#times = times;
    this.#negotiator = negotiator;
    this.link = link;
    this.#detector = new StallDetector(times);
    this.#skipped = new SkipCounter(options.log);
    this.#refused = new RefusedTracks(options.log);
    this.#offered = link.camera;
  }

  static async describe(address: CameraAddress, options: CameraOptions, times = CAMERA_TIMES): Promise<CameraFeed> {
    const negotiator = new Negotiator(address, options.transport);
    const link = await negotiator.describe({ fingerprint: options.fingerprint, times, signal: options.signal });
    return new CameraFeed(address, options, times, negotiator, link);
  }

  async open(delivery: FeedDelivery): Promise<string> {
    await this.#play(this.link, delivery, this.#options.signal);
    this.#running = this.#keepConnected(delivery);
    return this.#statusText;
  }

  get trouble(): string | undefined {
    const missing = [this.#detector.trouble, this.#refused.trouble].filter(Boolean).join('; ');
    return this.#outage ?? (missing ? this.link.client.describe(missing) : undefined);
  }

  get dropAdvice(): string {
    return `use the TCP transport; or ${dropAdvice(this.#options.receiver)}`;
  }

  whereIs(sessions: ReadonlySet<number>): string {
    const names = this.#offered.description.sessions.flatMap(({ media }, index) =>
      sessions.has(index) ? trackName(index, media) : [],
    );
    const tracks = names.length > 0 ? `on ${names.join(' and ')} ` : '';
    const advice = this.#transport === 'multicast' ? ' (if the group is on another network, name its interface)' : '';
    return `${tracks}from ${shownUrl(this.#address.url)}${advice}`;
  }

  expectsRtp(session: number): boolean {
    return this.#detector.isContinuous(session);
  }

  kernelDrops(): number {
    return this.#earlierDrops + (this.link.tracks?.kernelDrops ?? 0);
  }

  send(session: number, bytes: Uint8Array): void {
    this.link.tracks?.agreed.get(session)?.sendRtcp(bytes);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.link.close(), this.#running]);
    await this.link.close();
    this.#skipped.report();
  }

  get #statusText(): string {
    return `listening to ${shownUrl(this.#address.url)} over ${TRANSPORT_NAMES[this.#transport]}`;
  }

  #linkOptions(signal: AbortSignal): LinkOptions {
    return { fingerprint: this.#options.fingerprint, times: this.#times, signal };
  }

  #play(first: ClientSession, delivery: FeedDelivery, signal: AbortSignal): Promise<void> {
    return this.#negotiator.play(first, this.#linkOptions(signal), {
      adopt: (link) => this.#adopt(link, delivery),
      play: async (link) => {
        const { clip } = this.#detector;
        this.#transport = link.tracks?.agreed.values().next().value?.transport ?? this.#transport;
        this.#playing = new SessionMonitor(link, this.#detector, this.#times);
        const { answered, wasRangeAccepted } = await link.play(clip.nextRange);
        clip.begin(link.camera.range, answered, wasRangeAccepted);
        this.#noteTracks(link);
      },
    });
  }

  #noteTracks(link: ClientSession): void {
    const withdrawn = withdrawnTracks(this.#offered, link.camera).filter((name) => !this.#refused.withdrawn.has(name));
    for (const name of withdrawn) this.#options.log.warn(link.client.describe(`it no longer offers ${name}`));
    this.#offered = link.camera;
    this.#refused.begin(link);
  }

  #adopt(link: ClientSession, delivery: FeedDelivery): TrackOptions {
    if (link !== this.link) {
      this.#earlierDrops = this.kernelDrops();
      this.link = link;
      for (const [index, session] of link.camera.description.sessions.entries()) delivery.describe(index, session);
    }
    link.client.onSkip = (byteCount, isNewRun) => this.#skipped.count(byteCount, isNewRun, delivery);
    link.client.onData = (data) => {
      if (!link.tracks?.receive(data)) this.#skipped.count(data.bytes.length, true, delivery);
    };
    return {
      receiver: RECEIVERS[this.#options.receiver],
      interface: this.#options.interface,
      delivery: {
        receive: (bytes, arrivalUs, origin) => {
          this.#detector.receive(origin.session, bytes);
          delivery.receive(bytes, arrivalUs, origin);
        },
        fail: (error) => this.#playing?.fail(error),
      },
    };
  }

  async #keepConnected(delivery: FeedDelivery): Promise<void> {
    const { log } = this.#options;
    const { signal } = this.#stop;
    const backoff = new Backoff();
    for (let outcome = await this.#watch(delivery); outcome; outcome = await this.#watch(delivery)) {
      if (outcome.kind === 'ended') {
        if (outcome.warning) log.warn(this.link.client.describe(outcome.warning));
        return delivery.end();
      }
      this.#hasFallenBack = outcome.kind === 'noUdp';
      if (outcome.kind === 'noUdp') {
        log.warn(`no ${TRANSPORT_NAMES[this.#transport]} came; trying TCP`);
        this.#negotiator.preferred = 'tcp';
      } else if (outcome.kind === 'trackAccepted') {
        const reason = this.link.client.describe('it now accepts a track that it refused');
        delivery.gap(reason);
        log.info(`${reason}; reconnecting`);
      } else {
        this.#outage = outcome.kind === 'lost' ? this.link.client.describe(outcome.reason) : outcome.redirect.message;
        delivery.gap(this.#outage);
        log.warn(`${this.#outage}; reconnecting`);
      }
      let redirect = outcome.kind === 'redirected' ? outcome.redirect : undefined;
      // The old session is left open during the wait, so that any track which still flows loses as little as it can.
      do {
        if (this.#outage) await wait(backoff.next(), signal);
        if (signal.aborted) return;
        await this.#reconnect(delivery, redirect);
        redirect = undefined;
      } while (this.#outage);
    }
  }

  /** Leaves an outage if it fails. A failure that repeats is logged once. */
  async #reconnect(delivery: FeedDelivery, redirect: Redirect | undefined): Promise<void> {
    const { log } = this.#options;
    const { signal } = this.#stop;
    try {
      await this.link.close();
      this.#negotiator.restart(redirect);
      await this.#play(await this.#negotiator.describe(this.#linkOptions(signal)), delivery, signal);
      this.#outage = undefined;
      log.info(this.#statusText);
    } catch (error) {
      if (!(error instanceof AsfrecError)) delivery.fail(error as Error);
      if (messageOf(error) !== this.#outage && !signal.aborted) log.warn(`${messageOf(error)}; retrying`);
      this.#outage = messageOf(error);
      await this.link.close();
    }
  }

  async #watch(delivery: FeedDelivery): Promise<Outcome | undefined> {
    const mayFallBack = this.#options.transport === 'auto' && this.#transport !== 'tcp' && !this.#hasFallenBack;
    const watched = new AbortController();
    const retrying = this.#refused
      .untilAccepted(this.link, this.#negotiator.preferred, this.#linkOptions(watched.signal))
      .then((isAccepted) => isAccepted && this.#playing?.noteAcceptedTrack(), delivery.fail);
    const outcome = await this.#playing?.watch(this.#keepAliveMethod, mayFallBack, this.#stop.signal);
    watched.abort();
    await retrying;
    this.#keepAliveMethod = this.#playing?.keepAliveMethod;
    return outcome;
  }
}

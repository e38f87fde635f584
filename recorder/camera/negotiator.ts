import { AsfrecError } from '../../src/errors.js';
import type { Settings } from '../settings/settings.js';
import { type CameraAddress, isSecure } from './address.js';
import { AuthenticationError } from './client.js';
import { ClientSession, type LinkOptions } from './client-session.js';
import { Redirect } from './redirect.js';
import type { LowerTransport, TrackOptions } from './tracks.js';

export const TRANSPORT_NAMES: Record<LowerTransport, string> = { tcp: 'TCP', udp: 'UDP', multicast: 'multicast' };

/** What the feed does at each step on the way to a session that plays. */
export interface NegotiationSteps {
  /** Takes a link that has been described, and says how its tracks are to be received. */
  adopt(link: ClientSession): TrackOptions;
  /** Sends PLAY. */
  play(link: ClientSession): Promise<void>;
}

interface Attempt {
  transport: LowerTransport;
  /** It is given up if any track is refused, since TCP may get them all. */
  needsAllTracks: boolean;
}

/** Finds the place and the transport at which a camera plays, through redirects and refusals. */
export class Negotiator {
  /** The transport that `auto` tries first: the one that worked last. */
  preferred: LowerTransport = 'udp';
  readonly #named: CameraAddress;
  readonly #setting: Settings['transport'];
  #address: CameraAddress;
  #redirects = 0;

  constructor(named: CameraAddress, setting: Settings['transport']) {
    this.#named = this.#address = named;
    this.#setting = setting;
  }

  /** Starts from the address that the user named, or from where a session was told to go. */
  restart(redirect?: Redirect): void {
    this.#redirects = 0;
    this.#address = redirect ? redirect.target(this.#named, ++this.#redirects) : this.#named;
  }

  async describe(options: LinkOptions): Promise<ClientSession> {
    for (;;) {
      try {
        return await ClientSession.describe(this.#address, options);
      } catch (error) {
        if (!(error instanceof Redirect)) throw error;
        this.#follow(error);
      }
    }
  }

  /** Each attempt has a connection of its own, since a refusal can leave a camera's session in any state. */
  async play(first: ClientSession, options: LinkOptions, steps: NegotiationSteps): Promise<void> {
    let attempts = this.#attemptsAt(first);
    const refusals = new Map<LowerTransport, AsfrecError>();
    for (let link = first; ; ) {
      const attempt = attempts.shift() as Attempt;
      const outcome = await this.#try(link, attempt, steps);
      if (outcome === 'playing') {
        this.preferred = attempt.transport;
        return;
      }
      await link.close();
      if (outcome instanceof Redirect) this.#follow(outcome);
      else if (outcome === 'partly') attempts.splice(1, 0, { ...attempt, needsAllTracks: false });
      else if (outcome instanceof AuthenticationError || options.signal.aborted) throw outcome;
      else if (refusals.set(attempt.transport, outcome) && attempts.length === 0) throw summaryOf(link, refusals);
      const wasSecure = isSecure(link.client.address.url);
      link = await this.describe(options);
      if (outcome instanceof Redirect || wasSecure !== isSecure(link.client.address.url)) {
        attempts = this.#attemptsAt(link);
        refusals.clear();
      }
    }
  }

  #follow(redirect: Redirect): void {
    this.#address = redirect.target(this.#named, ++this.#redirects);
  }

  #attemptsAt({ client }: ClientSession): Attempt[] {
    if (this.#setting !== 'auto') return [{ transport: this.#setting, needsAllTracks: false }];
    // Over TLS, media that went by UDP would be in the clear.
    const order = isSecure(client.address.url)
      ? ['tcp' as const]
      : ([this.preferred, 'tcp', 'udp', 'multicast'] as const);
    return [...new Set(order)].map((transport, i) => ({ transport, needsAllTracks: i === 0 && transport === 'udp' }));
  }

  async #try(
    link: ClientSession,
    attempt: Attempt,
    steps: NegotiationSteps,
  ): Promise<'playing' | 'partly' | AsfrecError> {
    const { client, camera, refusals } = link;
    try {
      await link.setUp(attempt.transport, steps.adopt(link));
      if (refusals.size === camera.urls.tracks.length)
        return client.fault(`SETUP was answered with ${refusals.get(0)?.answer}`);
      if (refusals.size > 0 && attempt.needsAllTracks) return 'partly';
      await steps.play(link);
      return 'playing';
    } catch (error) {
      if (error instanceof AsfrecError) return error;
      throw error;
    }
  }
}

/** Names the transports that failed, and gives each distinct cause once. */
function summaryOf({ client }: ClientSession, refusals: ReadonlyMap<LowerTransport, AsfrecError>): AsfrecError {
  const tried = (Object.keys(TRANSPORT_NAMES) as LowerTransport[]).filter((transport) => refusals.has(transport));
  const causes = new Set(tried.map((transport) => refusals.get(transport)?.message.replace(client.describe(''), '')));
  const names = tried.map((transport) => TRANSPORT_NAMES[transport]).join(' or ');
  return client.fault(`it does not send RTP over ${names}: ${[...causes].join('; ')}`);
}

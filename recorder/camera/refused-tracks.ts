import { AsfrecError } from '../../src/errors.js';
import { trackName } from '../../src/rtsp/camera.js';
import type { Log } from '../log.js';
import { RECEIVERS } from '../net/receivers.js';
import { wait } from '../timers/clock.js';
import { AuthenticationError } from './client.js';
import { ClientSession, type LinkOptions } from './client-session.js';
import type { Refusal } from './refusal.js';
import type { LowerTransport, TrackOptions } from './tracks.js';

const MAX_RETRY_MS = 30_000;
/** Each reconnection that gains no track multiplies the first wait by this, up to `MAX_FIRST_WAIT_MS`. */
const FUTILE_FACTOR = 8;
const MAX_FIRST_WAIT_MS = 3_600_000;

/** A probe is never played, so nothing is delivered. */
const PROBE_TRACKS: TrackOptions = {
  receiver: RECEIVERS.dgram,
  interface: undefined,
  delivery: { receive() {}, fail() {} },
};

interface RefusedTrack extends Refusal {
  media: string;
}

const describeRefusal = (index: number, { media, answer, mayPass }: RefusedTrack): string =>
  `SETUP of ${trackName(index, media)} was answered with ${answer}; ${mayPass ? 'retrying' : 'it is left out'}`;

/**
 * The tracks that a playing session lacks. They are asked for on a second connection, so that the session is given up
 * only when there is something to gain. Many servers refuse a SETUP within a session that plays, or hang up on it.
 */
export class RefusedTracks {
  /** The names of the refused tracks that left the description during this session. They have been logged. */
  readonly withdrawn = new Set<string>();
  readonly #log: Log;
  readonly #tracks = new Map<number, RefusedTrack>();
  #futileReconnections = 0;
  /** A probe was accepted, and the next session will show whether that meant anything. */
  #wasAccepted = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /** Names the audio and video that are missing for a reason that may pass. */
  get trouble(): string | undefined {
    const missing = this.#pending.filter(([, { media }]) => media === 'audio' || media === 'video');
    return missing.map(([index, track]) => describeRefusal(index, track)).join('; ') || undefined;
  }

  get #pending(): [number, RefusedTrack][] {
    return [...this.#tracks].filter(([, { mayPass }]) => mayPass);
  }

  /** Starts on a session that plays. A refusal that the last session met too is not logged again. */
  begin(link: ClientSession): void {
    const pendingBefore = this.#pending.length;
    for (const index of this.#tracks.keys()) if (!link.refusals.has(index)) this.#tracks.delete(index);
    for (const [index, refusal] of link.refusals) this.#note(link, index, refusal);
    if (this.#pending.length === 0) this.#futileReconnections = 0;
    else if (this.#wasAccepted && this.#pending.length >= pendingBefore) this.#futileReconnections++;
    this.#wasAccepted = false;
    this.withdrawn.clear();
  }

  /** True once the server accepts a track that `link` lacks. False if none is worth asking for, or `signal` aborts. */
  async untilAccepted(link: ClientSession, transport: LowerTransport, options: LinkOptions): Promise<boolean> {
    const { times, signal } = options;
    let delayMs = Math.min(times.retryMs * FUTILE_FACTOR ** this.#futileReconnections, MAX_FIRST_WAIT_MS);
    for (; this.#pending.length > 0; delayMs = Math.min(2 * delayMs, MAX_RETRY_MS)) {
      await wait(delayMs, signal);
      if (signal.aborted) break;
      try {
        this.#wasAccepted = await this.#probe(link, transport, options);
        if (this.#wasAccepted) return true;
      } catch (error) {
        if (!(error instanceof AsfrecError)) throw error;
        // Repeating a password that is no longer right could lock the account.
        if (error instanceof AuthenticationError) break;
      }
    }
    return false;
  }

  async #probe(link: ClientSession, transport: LowerTransport, options: LinkOptions): Promise<boolean> {
    const probe = await ClientSession.describe(link.client.address, options);
    const close = (): void => void probe.close();
    options.signal.addEventListener('abort', close);
    try {
      const { sessions } = probe.camera.description;
      const wanted = new Set<number>();
      for (const [index, { media }] of this.#pending) {
        if (sessions[index]?.media === media) wanted.add(index);
        else this.#withdraw(link, index, media);
      }
      await probe.setUp(transport, PROBE_TRACKS, wanted);
      for (const [index, refusal] of probe.refusals) this.#note(link, index, refusal);
      return probe.refusals.size < wanted.size;
    } finally {
      options.signal.removeEventListener('abort', close);
      await probe.close();
    }
  }

  #withdraw({ client }: ClientSession, index: number, media: string): void {
    this.#tracks.delete(index);
    this.withdrawn.add(trackName(index, media));
    this.#log.warn(client.describe(`it no longer offers ${trackName(index, media)}`));
  }

  #note({ client, camera }: ClientSession, index: number, refusal: Refusal): void {
    const track = { ...refusal, media: camera.description.sessions[index]?.media ?? '' };
    const before = this.#tracks.get(index);
    this.#tracks.set(index, track);
    if (before?.media !== track.media || before.mayPass !== track.mayPass)
      this.#log.warn(client.describe(describeRefusal(index, track)));
  }
}

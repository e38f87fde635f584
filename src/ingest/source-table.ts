import { sum } from '../collections.js';
import { LIMITS } from '../limits.js';
import { formatIn } from '../repair/offer.js';
import { countsForJitter } from '../rtp/jitter.js';
import type { Rtp } from '../rtp/packet.js';
import type { RtpSession } from '../sdp/description.js';
import { formatKey } from '../sdp/payload-format.js';
import { isOpaque } from '../srtp/keys.js';
import { SrtpReceiver } from '../srtp/receiver.js';
import { keyInSession, sendersOf } from './collisions.js';
import { type LiveSession, LiveSource, type LiveStream } from './live.js';
import { ProfileChange } from './profile-change.js';

/** The recorder's sessions, sources and streams. Limits keep a flood of new ones from harming the existing ones. */
export class SourceTable {
  readonly sessions: LiveSession[] = [];
  /** Sources that have sent no media, oldest first. */
  readonly #silent = new Set<LiveSource>();
  readonly #maxStreams: number;
  #streamCount = 0;

  constructor(maxStreams: number = LIMITS.streams) {
    this.#maxStreams = maxStreams;
  }

  get isFull(): boolean {
    return this.#streamCount >= this.#maxStreams;
  }

  /** Sources that have sent media. */
  get senders(): LiveSource[] {
    return this.sessions.flatMap(({ sources }) => [...sources.values()].filter((source) => !this.#silent.has(source)));
  }

  /** Adds a session, or describes it anew. A payload type whose meaning changes starts new streams. */
  describe(index: number, description: RtpSession): LiveSession {
    const session = this.sessions[index] ?? {
      index,
      previous: this.sessions[index - 1],
      description,
      encrypted: false,
      srtp: undefined,
      change: undefined,
      sources: new Map<number, LiveSource>(),
      lastRtpUs: undefined,
    };
    this.sessions[index] = session;
    const { keys } = description;
    const isSameKeys =
      session.srtp &&
      keys.length === session.description.keys.length &&
      keys.every((key, i) => key === session.description.keys[i]);
    const { srtp: old, encrypted: wasOpaque } = session;
    if (!isSameKeys) session.srtp = keys.length > 0 ? new SrtpReceiver(keys) : undefined;
    session.description = description;
    session.encrypted = isOpaque(description);
    const keyed = old ?? session.srtp;
    if (old !== session.srtp) {
      const isChange = keyed && !(old && session.srtp) && !wasOpaque && !session.encrypted;
      session.change = isChange && session.lastRtpUs !== undefined ? new ProfileChange(keyed, !old) : undefined;
    }
    for (const { streams, ended } of session.sources.values()) {
      for (const [payloadType, { format, packets, bytes }] of streams) {
        if (formatKey(format) === formatKey(formatIn(description, payloadType))) continue;
        streams.delete(payloadType);
        ended.packets += packets;
        ended.bytes += bytes;
      }
    }
    return session;
  }

  /** The stream of a packet; undefined if it would be one too many. */
  streamOf(session: LiveSession, rtp: Rtp, collision = 0): LiveStream | undefined {
    const known = session.sources.get(keyInSession(rtp.ssrc, collision))?.streams.get(rtp.payloadType);
    if (known || this.isFull) return known;
    const source = this.sourceOf(session, rtp.ssrc, collision);
    this.#silent.delete(source);
    const format = formatIn(session.description, rtp.payloadType);
    const stream = {
      source,
      format,
      version: (rtp.bytes[0] as number) >> 6,
      isMedia: countsForJitter(format.encoding),
      rate: source.reports.clockRate(format.clockRateHz),
      learned: undefined,
      packets: 0,
      bytes: 0,
    };
    source.streams.set(rtp.payloadType, stream);
    this.#streamCount++;
    return stream;
  }

  /** RTCP often comes before a source's media, so sources without any are kept until newer ones crowd them out. */
  sourceOf(session: LiveSession, ssrc: number, collision = 0): LiveSource {
    let source = session.sources.get(keyInSession(ssrc, collision));
    if (source) return source;
    const [oldest] = this.#silent;
    if (oldest && this.#silent.size >= LIMITS.silentSources) this.#remove(oldest);
    source = new LiveSource(session, ssrc, collision);
    session.sources.set(keyInSession(ssrc, collision), source);
    const first = session.sources.get(ssrc);
    if (first) first.colliders = Math.max(first.colliders, collision);
    this.#silent.add(source);
    return source;
  }

  /** Removes the sources that have not been heard since then, and returns those that had sent media. */
  forgetIdle(sinceUs: number): LiveSource[] {
    const idle = this.senders.filter(({ lastSeenUs, session, ssrc, colliders }) =>
      // The further senders of an SSRC are found through the first, so it stays for as long as they do.
      colliders > 0 ? sendersOf(session, ssrc).every((each) => each.lastSeenUs < sinceUs) : lastSeenUs < sinceUs,
    );
    for (const source of [...idle, ...this.#silent]) if (source.lastSeenUs < sinceUs) this.#remove(source);
    this.#streamCount = sum(this.senders, ({ streams }) => streams.size);
    return idle;
  }

  #remove(source: LiveSource): void {
    this.#silent.delete(source);
    source.session.sources.delete(keyInSession(source.ssrc, source.collision));
  }
}

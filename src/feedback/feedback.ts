/** The RTCP of a recorder that has been asked to send it: where it goes, when, and within what bandwidth. */
import { randomBytes, randomInt } from 'node:crypto';
import { type Endpoint, isMulticast } from '../address.js';
import { entry, groupBy, sum } from '../collections.js';
import type { LiveSession, LiveSource, RepairedRtp } from '../ingest/live.js';
import { buildFir, buildNack, buildPli } from '../rtp/feedback-messages.js';
import { sourceKey } from '../rtp/packet.js';
import { buildReceiverReport } from '../rtp/receiver-reports.js';
import { buildBye, buildSdes } from '../rtp/rtcp.js';
import { RepairedSource } from './repaired-source.js';
import { HEADER_BYTES, ReportInterval } from './report-interval.js';

export interface FeedbackOptions {
  /** How long a lost packet is worth asking for. */
  patienceMs: number;
  /** For a sender that does not listen on the port that it sends from. */
  port?: number | undefined;
  /** From 0 up to 1. */
  random?: (() => number) | undefined;
}

export interface Outgoing {
  session: number;
  to: Endpoint;
  bytes: Buffer;
}

/** RTCP has 5% of a session's bandwidth, and receivers three quarters of that unless most members send (6.2). */
const SHARE = { rtcp: 0.05, receivers: 0.75 } as const;
const REPORT_INTERVAL_US = 5e6;
/** The most bandwidth credit that may be saved up for a burst of loss. */
const MAX_CREDIT_BYTES = 3000;
/** In one compound packet. */
const MAX_BLOCKS = 31;
const MAX_NACKS = 2;
const MAX_KEYFRAME_REQUESTS = 16;
const ACTIVE_US = 10e6;

/** A feedback message that is due (RFC 4585, 6). It stays due until it has been sent. */
interface Message {
  bytes: Buffer;
  onSent(): void;
}

/** A destination earns credit by the bytes that arrive from it, so a spoofed address gets at most 5% of those back. */
interface Peer {
  creditBytes: number;
  reportUs: number;
  hasSent: boolean;
}

/** Builds receiver reports. Sources whose packets are given to `receive` also get NACKs and keyframe requests. */
export class Feedback {
  readonly ssrc: number = randomInt(2 ** 32);
  readonly #options: FeedbackOptions;
  readonly #sdes: Buffer = buildSdes(this.ssrc, new Map([['CNAME', Buffer.from(randomBytes(12).toString('base64'))]]));
  readonly #stats = new WeakMap<LiveSource, ReportInterval>();
  /** By source key. */
  readonly #repaired = new Map<number, RepairedSource>();
  #peers = new Map<string, Peer>();

  constructor(options: FeedbackOptions) {
    this.#options = options;
  }

  /** Takes the Recorder's packets as they are after repair. */
  receive(packet: RepairedRtp): void {
    const { session, source, rtp } = packet;
    if (isSecure(session)) return;
    const key = sourceKey({ session: session.index, ssrc: rtp.ssrc });
    entry(this.#repaired, key, () => new RepairedSource(source, this.#options.patienceMs * 1000)).add(packet);
  }

  /** The packets that are due. `cutDueUs` is set while the store waits for a keyframe to cut at. */
  poll(senders: readonly LiveSource[], nowUs: number, cutDueUs?: number): Outgoing[] {
    const known = new Set(senders);
    for (const [key, { target }] of this.#repaired) if (!known.has(target)) this.#repaired.delete(key);
    const byTarget = groupBy(this.#repaired.values(), ({ target }) => target);
    return this.#toEachPeer(senders, nowUs, (peer, sources) => {
      const repaired = sources.flatMap((source) => byTarget.get(source) ?? []);
      return this.#compose(
        peer,
        sources,
        this.#keyframeRequests(repaired, nowUs, cutDueUs),
        this.#nacks(repaired, nowUs),
        nowUs,
      );
    });
  }

  /** A last report and a BYE, for those who have heard from us. */
  leave(senders: readonly LiveSource[], nowUs: number): Outgoing[] {
    return this.#toEachPeer(senders, nowUs, ({ hasSent }, sources) =>
      hasSent ? Buffer.concat([this.#report(sources, nowUs), buildBye(this.ssrc)]) : undefined,
    );
  }

  #toEachPeer(
    senders: readonly LiveSource[],
    nowUs: number,
    compose: (peer: Peer, sources: LiveSource[]) => Buffer | undefined,
  ): Outgoing[] {
    const active = senders.filter(
      ({ lastSeenUs, session, origin }) => origin && nowUs - lastSeenUs < ACTIVE_US && !isSecure(session),
    );
    const groups = groupBy(active, (source) => `${source.session.index} ${this.#destinationOf(source).address}`);
    this.#peers = new Map([...this.#peers].filter(([key]) => groups.has(key)));
    return [...groups].flatMap(([key, sources]) => {
      const peer = entry(this.#peers, key, () => ({
        creditBytes: 0,
        reportUs: nowUs + this.#intervalUs() / 2,
        hasSent: false,
      }));
      const [first] = sources as [LiveSource];
      const bytes = compose(peer, sources);
      return bytes ? { session: first.session.index, to: this.#destinationOf(first), bytes } : [];
    });
  }

  /**
   * RTCP goes to the multicast group, unless that is source-specific. Otherwise it goes to the media's source address.
   */
  #destinationOf({ session: { description }, origin, rtcpOrigin }: LiveSource): Endpoint {
    if (isMulticast(description.rtcp.address) && description.filter?.mode !== 'incl') return description.rtcp;
    const { address, port } = origin as Endpoint;
    const isMuxed = description.rtcp.port === description.rtp.port;
    const usual = rtcpOrigin?.address === address ? rtcpOrigin.port : isMuxed ? port : Math.min(port + 1, 65_535);
    return { address, port: this.#options.port ?? usual };
  }

  #intervalUs(): number {
    return REPORT_INTERVAL_US * (0.5 + (this.#options.random ?? Math.random)());
  }

  #keyframeRequests(sources: RepairedSource[], nowUs: number, cutDueUs: number | undefined): Message[] {
    return sources
      .flatMap((source) => {
        const { keyframes, target } = source;
        if (!keyframes?.isDue(nowUs, cutDueUs)) return [];
        const bytes = source.needsFir
          ? buildFir(this.ssrc, target.ssrc, keyframes.firSequence)
          : buildPli(this.ssrc, target.ssrc);
        return { bytes, onSent: () => keyframes.sent(nowUs) };
      })
      .slice(0, MAX_KEYFRAME_REQUESTS);
  }

  #nacks(sources: RepairedSource[], nowUs: number): Message[] {
    return sources
      .flatMap(({ nacks, target }) => {
        const sequences = nacks?.due(nowUs) ?? [];
        if (sequences.length === 0) return [];
        return { bytes: buildNack(this.ssrc, target.ssrc, sequences), onSent: () => nacks?.sent(sequences, nowUs) };
      })
      .slice(0, MAX_NACKS);
  }

  /**
   * Keyframe requests get the credit first. While one is due, NACKs are sent only together with it, and only if the
   * credit covers both.
   */
  #compose(
    peer: Peer,
    sources: LiveSource[],
    requests: Message[],
    nacks: Message[],
    nowUs: number,
  ): Buffer | undefined {
    const { session } = sources[0] as LiveSource;
    const earned = sum(sources, (source) => this.#statsOf(source).takeBytes()) * shareOf(session);
    peer.creditBytes = Math.min(peer.creditBytes + earned, MAX_CREDIT_BYTES);
    if (requests.length === 0 && nacks.length === 0 && nowUs < peer.reportUs) return undefined;

    const report = this.#report(sources, nowUs);
    const costOf = (messages: Message[]): number =>
      HEADER_BYTES + report.length + sum(messages, ({ bytes }) => bytes.length);
    const all = [...requests, ...nacks];
    const messages = requests.length > 0 && costOf(all) > peer.creditBytes ? requests : all;
    if (costOf(messages) > peer.creditBytes) return undefined;
    peer.creditBytes -= costOf(messages);
    peer.reportUs = nowUs + this.#intervalUs();
    peer.hasSent = true;
    for (const source of sources.slice(0, MAX_BLOCKS)) this.#statsOf(source).reported();
    for (const message of messages) message.onSent();
    return Buffer.concat([report, ...messages.map(({ bytes }) => bytes)]);
  }

  /** Every compound packet begins with a report and a CNAME (RFC 3550, 6.1). */
  #report(sources: LiveSource[], nowUs: number): Buffer {
    const blocks = sources.slice(0, MAX_BLOCKS).map((source) => this.#statsOf(source).block(nowUs));
    return Buffer.concat([buildReceiverReport(this.ssrc, blocks), this.#sdes]);
  }

  #statsOf(source: LiveSource): ReportInterval {
    const stats = this.#stats.get(source) ?? new ReportInterval(source);
    this.#stats.set(source, stats);
    return stats;
  }
}

/** SRTCP would need a key of our own, which nobody has been given. */
function isSecure({ encrypted, srtp }: LiveSession): boolean {
  return encrypted || srtp !== undefined;
}

/** This member's part of the session's bandwidth. `b=RR:0` asks receivers for silence (RFC 3556). */
function shareOf({ sources, description }: LiveSession): number {
  if (
    description.sections[0]?.attributes.bandwidth?.some(
      ({ type, limit }) => String(type) === 'RR' && Number(limit) === 0,
    )
  )
    return 0;
  const members = sources.size + 1;
  const senders = sum(sources.values(), ({ streams }) => Number(streams.size > 0));
  return SHARE.rtcp * (senders > members / 4 ? 1 / members : SHARE.receivers / (members - senders));
}

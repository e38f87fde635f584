/** Receiver reports and NACKs (RFC 3550, 6.4.2; RFC 4585), for a recorder that has been asked to send them. */
import { randomBytes, randomInt } from 'node:crypto';
import { type Endpoint, isMulticast } from '../address.js';
import { entry, groupBy, sum } from '../collections.js';
import { buildNack, buildReceiverReport, type ReceptionBlock } from '../rtp/receiver-reports.js';
import { buildBye, buildSdes } from '../rtp/rtcp.js';
import type { Ordinal } from '../rtp/sequence.js';
import type { LiveSession, LiveSource } from './live.js';

export interface FeedbackOptions {
  nack: boolean;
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
const RETRY_US = 200_000;
/** UDP and IP count too. */
const HEADER_BYTES = 28;
/** What may be saved up for a burst of loss. */
const MOST_CREDIT_BYTES = 3000;
const MOST_MISSING = 512;
const MOST_BLOCKS = 31;
const MOST_NACKED = 128;
const ACTIVE_US = 10e6;

/** What has been reported and asked of one source. */
class Account {
  bytes = 0;
  expected = 0;
  received = 0;
  scanned: Ordinal = 0;
  readonly missing = new Map<Ordinal, { sinceUs: number; askUs: number }>();
}

/** Credit is earned by what arrives from a destination, so a forged sender gets back a twentieth of what it sent. */
interface Peer {
  creditBytes: number;
  reportUs: number;
  hasSent: boolean;
}

export class Feedback {
  readonly ssrc: number = randomInt(2 ** 32);
  readonly #options: FeedbackOptions;
  readonly #sdes: Buffer = buildSdes(this.ssrc, new Map([['CNAME', Buffer.from(randomBytes(12).toString('base64'))]]));
  readonly #accounts = new WeakMap<LiveSource, Account>();
  #peers = new Map<string, Peer>();

  constructor(options: FeedbackOptions) {
    this.#options = options;
  }

  /** The packets that are due. With `isLeaving`, a last report and a BYE. */
  poll(senders: readonly LiveSource[], nowUs: number, isLeaving = false): Outgoing[] {
    // SRTCP would need a key of our own, which nobody has been given.
    const active = senders.filter(
      ({ lastSeenUs, session, origin }) =>
        origin && nowUs - lastSeenUs < ACTIVE_US && !session.encrypted && !session.srtp,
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
      const bytes = this.#compose(peer, sources, nowUs, isLeaving);
      return bytes ? { session: first.session.index, to: this.#destinationOf(first), bytes } : [];
    });
  }

  /** The group, unless only its source may send to it. Otherwise the address that the media comes from. */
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

  #compose(peer: Peer, sources: LiveSource[], nowUs: number, isLeaving: boolean): Buffer | undefined {
    const { session } = sources[0] as LiveSource;
    const earned = sum(sources, (source) => this.#newBytes(source)) * shareOf(session);
    peer.creditBytes = Math.min(peer.creditBytes + earned, MOST_CREDIT_BYTES);
    const asks = sources
      .map((source) => ({ source, ordinals: isLeaving ? [] : this.#due(source, nowUs) }))
      .filter(({ ordinals }) => ordinals.length > 0)
      .slice(0, 2);
    if (isLeaving ? !peer.hasSent : asks.length === 0 && nowUs < peer.reportUs) return undefined;

    const reported = sources.slice(0, MOST_BLOCKS);
    const bytes = Buffer.concat([
      buildReceiverReport(
        this.ssrc,
        reported.map((source) => this.#blockOf(source, nowUs)),
      ),
      this.#sdes,
      ...asks.map(({ source, ordinals }) =>
        buildNack(
          this.ssrc,
          source.ssrc,
          ordinals.map((ordinal) => source.sequence.sequenceOf(ordinal)),
        ),
      ),
      ...(isLeaving ? [buildBye(this.ssrc)] : []),
    ]);
    if (!isLeaving && peer.creditBytes < bytes.length + HEADER_BYTES) return undefined;
    Object.assign(peer, {
      creditBytes: peer.creditBytes - bytes.length - HEADER_BYTES,
      reportUs: nowUs + this.#intervalUs(),
      hasSent: true,
    });
    for (const source of reported) {
      const { lost, received } = source.sequence;
      Object.assign(this.#accountOf(source), { expected: lost + received, received });
    }
    for (const { source, ordinals } of asks) {
      for (const ordinal of ordinals)
        Object.assign(this.#accountOf(source).missing.get(ordinal) ?? {}, { askUs: nowUs + RETRY_US });
    }
    return bytes;
  }

  #accountOf(source: LiveSource): Account {
    const account = this.#accounts.get(source) ?? new Account();
    this.#accounts.set(source, account);
    return account;
  }

  #newBytes(source: LiveSource): number {
    const account = this.#accountOf(source);
    const before = account.bytes;
    account.bytes = sum(source.streams.values(), ({ bytes, packets }) => bytes + packets * HEADER_BYTES);
    return Math.max(0, account.bytes - before);
  }

  /** The holes that are worth asking for now. A retransmission is not itself retransmitted. */
  #due(source: LiveSource, nowUs: number): Ordinal[] {
    if (!this.#options.nack || [...source.streams.values()].every(({ format }) => format.encoding === 'RTX')) return [];
    const [account, tracker] = [this.#accountOf(source), source.sequence];
    for (let ordinal = Math.max(account.scanned, tracker.highest - 32_768); ordinal < tracker.highest; ordinal++) {
      if (tracker.lacks(ordinal) && account.missing.size < MOST_MISSING)
        account.missing.set(ordinal, { sinceUs: nowUs, askUs: nowUs });
    }
    account.scanned = tracker.highest;
    for (const [ordinal, { sinceUs }] of account.missing) {
      if (!tracker.lacks(ordinal) || nowUs - sinceUs > this.#options.patienceMs * 1000) account.missing.delete(ordinal);
    }
    return [...account.missing]
      .flatMap(([ordinal, { askUs }]) => (askUs <= nowUs ? ordinal : []))
      .slice(0, MOST_NACKED);
  }

  #blockOf(source: LiveSource, nowUs: number): ReceptionBlock {
    const { ssrc, sequence, jitter, streams, lastReport } = source;
    const account = this.#accountOf(source);
    const expected = sequence.lost + sequence.received - account.expected;
    const [stream] = streams.values();
    return {
      ssrc,
      lostShare: expected > 0 ? 1 - (sequence.received - account.received) / expected : 0,
      lost: sequence.lost,
      highest: sequence.extendedHighest,
      jitterTicks: (jitter.currentUs * (stream?.rate?.nominalHz ?? 0)) / 1e6,
      report: lastReport && { id: lastReport.id, ageUs: nowUs - lastReport.arrivalUs },
    };
  }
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

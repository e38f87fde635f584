/** Which of SAP's announcements to record (RFC 2974). It owns no socket or timer, and trusts nothing that it is told. */
import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import { isMulticast } from '../../src/address.js';
import { AsfrecError } from '../../src/errors.js';
import { parseSdp, type SessionDescription } from '../../src/sdp/description.js';
import { valuesOf } from '../../src/sdp/media-section.js';
import { SAP_PORT, type SapMessage } from '../../src/sdp/sap.js';
import { counted } from '../../src/text.js';

export interface AnnouncementRules {
  match?: { title?: string[] | undefined; media?: string[] | undefined; from?: string[] | undefined } | undefined;
  maxSessions?: number | undefined;
  timeout?: number | undefined;
}

export type Change = { name: string } & (
  | { action: 'record'; sdp: Buffer }
  | { action: 'end'; reason: string }
  /** `isFault` if it is wanted, and only `maxSessions` keeps it out. */
  | { action: 'refuse'; reason: string; isFault: boolean }
);

interface Announcement {
  name: string;
  sender: string;
  origin: string;
  version: bigint;
  hash: number;
  sdp: Buffer;
  changedMs: number;
  heardMs: number;
  intervalMs: number;
}

const DEFAULTS = { maxSessions: 16, timeoutMs: 3_600_000 } as const;
/** An announcement has lapsed when this many repeats have failed to come (3.2). */
const MISSED_REPEATS = 10;
/** The minimum time between changes to one announcement, because each change ends a file. */
const MIN_CHANGE_MS = 1000;
const MAX_SESSIONS_ANNOUNCED = 16;
const MAX_REFUSALS = 1024;
/** Each is kept with its SDP. */
const MAX_WAITING = 256;

export class Announcements {
  #rules: AnnouncementRules;
  readonly #known = new Map<string, Announcement>();
  /** The names of refused announcements, so that each is reported only once. */
  readonly #refused = new Set<string>();
  /** Those that only `maxSessions` keeps out, for as long as they are announced. */
  readonly #waiting = new Map<string, Announcement>();

  constructor(rules: AnnouncementRules) {
    this.#rules = rules;
  }

  get names(): string[] {
    return [...this.#known.values()].map(({ name }) => name);
  }

  get fault(): string | undefined {
    const [first] = this.#waiting.values();
    const count = counted(this.#waiting.size, 'announced session');
    return first && `SAP: maxSessions keeps ${count} from being recorded, such as ${first.name}`;
  }

  /**
   * Takes new rules, and says of each known announcement whether it goes on. A lower `maxSessions` ends none, and only
   * keeps new ones out.
   */
  configure(rules: AnnouncementRules): Change[] {
    this.#rules = rules;
    this.#refused.clear();
    this.#dropWaiting(({ sdp, sender }) => !this.#matches(parseSdp(sdp), sender));
    return [...this.#known].map(([key, { name, sdp, sender }]) =>
      this.#matches(parseSdp(sdp), sender)
        ? { action: 'record', name, sdp }
        : this.#end(key, 'its announcement no longer matches'),
    );
  }

  /**
   * `sender` is the packet's source address. An announcement can be changed or deleted only from the address that made
   * it.
   */
  hear({ isDeletion, hash, sdp }: SapMessage, sender: string, nowMs: number): Change[] {
    const own = [...this.#known].filter(([, known]) => known.sender === sender);
    if (isDeletion) {
      const { origin } = originOf(sdp.toString('latin1').split(/[\r\n]+/));
      const isMeant = (known: Announcement): boolean =>
        known.sdp.equals(sdp) || (known.origin === origin && (known.hash === hash || isDistinct(origin)));
      this.#dropWaiting((waiting) => waiting.sender === sender && isMeant(waiting));
      return own.filter(([, known]) => isMeant(known)).map(([key]) => this.#end(key, 'its announcement was deleted'));
    }
    const same = own.find(([, known]) => known.sdp.equals(sdp))?.[1];
    if (same) {
      Object.assign(same, { hash, intervalMs: nowMs - same.heardMs, heardMs: nowMs });
      return [];
    }
    const description = parse(sdp);
    return description && this.#matches(description, sender)
      ? this.#consider(description, { sender, hash, sdp }, nowMs)
      : [];
  }

  expire(nowMs: number): Change[] {
    const { timeout = DEFAULTS.timeoutMs } = this.#rules;
    const hasLapsed = ({ heardMs, intervalMs }: Announcement): boolean =>
      nowMs - heardMs > Math.max(timeout, MISSED_REPEATS * intervalMs);
    this.#dropWaiting(hasLapsed);
    const lapsed = [...this.#known].filter(([, known]) => hasLapsed(known));
    return lapsed.map(([key]) => this.#end(key, 'it is no longer announced'));
  }

  #dropWaiting(isOver: (waiting: Announcement) => boolean): void {
    for (const [key, waiting] of this.#waiting) {
      if (!isOver(waiting)) continue;
      this.#waiting.delete(key);
      this.#refused.delete(waiting.name);
    }
  }

  #matches({ title = '', sections }: SessionDescription, sender: string): boolean {
    const { title: titles, media, from } = this.#rules.match ?? {};
    return (
      (titles?.some((part) => title.toLowerCase().includes(part.toLowerCase())) ?? true) &&
      (media?.some((kind) => sections.some((section) => section.media === kind.toLowerCase())) ?? true) &&
      (from?.includes(sender) ?? true)
    );
  }

  #consider(
    description: SessionDescription,
    heard: Pick<Announcement, 'sender' | 'hash' | 'sdp'>,
    nowMs: number,
  ): Change[] {
    const { origin, version } = originOf(description.sessionLines);
    const key = JSON.stringify([heard.sender, origin, isDistinct(origin) || description.sessions[0]?.rtp]);
    const known = this.#known.get(key);
    if (known && (version < known.version || nowMs - known.changedMs < MIN_CHANGE_MS)) return [];
    const name = known?.name ?? nameOf(description.title ?? '', key);
    const { maxSessions = DEFAULTS.maxSessions } = this.#rules;
    const flaw = faultOf(description);
    const reason =
      flaw ??
      (!known && this.#known.size >= maxSessions
        ? `${maxSessions} announced sessions are being recorded already`
        : undefined);
    const ended = known ? [this.#end(key, 'its announcement has changed')] : [];
    const announcement = { ...heard, name, origin, version, changedMs: nowMs, heardMs: nowMs, intervalMs: 0 };
    const intervalMs = nowMs - (this.#waiting.get(key)?.heardMs ?? nowMs);
    this.#waiting.delete(key);
    if (reason === undefined) {
      this.#known.set(key, announcement);
      this.#refused.delete(name);
      return [...ended, { action: 'record', name, sdp: heard.sdp }];
    }
    const isFault = flaw === undefined;
    if (isFault && this.#waiting.size < MAX_WAITING) this.#waiting.set(key, { ...announcement, intervalMs });
    if (this.#refused.has(name) || this.#refused.size >= MAX_REFUSALS) return ended;
    this.#refused.add(name);
    return [...ended, { action: 'refuse', name, reason, isFault }];
  }

  #end(key: string, reason: string): Change {
    const { name } = this.#known.get(key) as Announcement;
    this.#known.delete(key);
    return { action: 'end', name, reason };
  }
}

function parse(sdp: Buffer): SessionDescription | undefined {
  try {
    return parseSdp(sdp);
  } catch (error) {
    if (!(error instanceof AsfrecError)) throw error;
    return undefined;
  }
}

/** The `o=` line without its version names a session. */
function originOf(lines: readonly string[]): { origin: string; version: bigint } {
  const [user, id, version = '', ...address] = (valuesOf(lines, 'o=')[0] ?? '').trim().split(/ +/);
  return { origin: [id, user, ...address].join(' '), version: /^\d{1,30}$/.test(version) ? BigInt(version) : 0n };
}

/** Whether the origin's session ID can tell sessions apart. ffmpeg gives every session the ID 0. */
function isDistinct(origin: string): boolean {
  return /^0*[1-9]/.test(origin);
}

/** An announcement must not open a unicast port, nor listen in on the network's own protocols. */
function faultOf({ sessions }: SessionDescription): string | undefined {
  if (sessions.length === 0 || sessions.length > MAX_SESSIONS_ANNOUNCED)
    return `it has ${sessions.length} RTP sessions, and may have 1 to ${MAX_SESSIONS_ANNOUNCED}`;
  if (sessions.some(({ filter }) => filter?.sources.some((source) => !isIP(source))))
    return 'its source filter names a host, which would have to be looked up';
  for (const { address, port } of sessions.flatMap(({ rtp, rtcp }) => [rtp, rtcp])) {
    if (!isIP(address) || !isMulticast(address)) return 'it names an address that is not a multicast group';
    if (/^(224\.0\.0\.|ff.[0-2]:)/.test(address) || port < 1024 || port === SAP_PORT)
      return 'it names a group or a port that is reserved';
  }
  return undefined;
}

/** Safe in a file name, whatever the title. */
function nameOf(title: string, key: string): string {
  const words =
    title
      .normalize('NFKD')
      .replace(/\p{M}/gu, '')
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  return ['sap', words.join('-').slice(0, 40), createHash('sha256').update(key).digest('hex').slice(0, 8)]
    .filter(Boolean)
    .join('-');
}

/** The members of a recording's RTP sessions (RFC 3550, 6.2.1): senders, a mixer's contributors, and listeners. */
import { RECORD, STREAM_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { toCount } from '../asf-mapping/records.js';
import { type SdesItem, sdesChangesBefore } from '../asf-mapping/sdes-stream.js';
import { SdesValues } from '../asf-mapping/sdes-values.js';
import { type SourceId, sourceKey } from '../rtp/packet.js';
import { textToBytes } from '../text.js';
import { SenderState } from './sender-state.js';

export class Member {
  readonly session: number;
  readonly state: SenderState;
  readonly sdes = new SdesValues();
  /** Those that it has mixed since its last report. */
  readonly contributors = new Set<Member>();
  /** The latest to name it as a contributor. */
  mixer: Member | undefined;
  isDescribed = false;
  /** Its next report is not to wait for the usual interval. */
  hasNews = false;

  constructor({ session, ssrc }: SourceId) {
    this.session = session;
    this.state = new SenderState(ssrc);
  }

  change(items: readonly SdesItem[]): void {
    for (const { name, value } of items) this.sdes.set(name, textToBytes(value));
    this.isDescribed ||= items.length > 0;
  }
}

export class Members {
  readonly #metadata: RecordingMetadata;
  readonly #bySource = new Map<number, Member>();
  readonly #bySdesStream = new Map<number, Member>();
  readonly #listeners: { member: Member; joinedMs: number }[] = [];

  /** Each member has its SDES as of `startMs`, as far as the header tells. */
  constructor(metadata: RecordingMetadata, startMs: number) {
    this.#metadata = metadata;
    for (const { rtp, properties } of metadata.streams.values()) {
      // A source's later streams begin with the values of their own time.
      if (rtp && (!this.get(rtp) || properties.startTimeMs < startMs)) this.#add(rtp, rtp.number);
    }
    const sessionCount = metadata.sessions.length;
    for (const [number, { properties }] of metadata.streams) {
      if (properties.type !== STREAM_TYPE.sdes) continue;
      const media = metadata.streams.get(metadata.describedBy(number))?.rtp;
      const member = media ? this.get(media) : this.#addListener(number, properties.startTimeMs, sessionCount);
      if (!member || member.session >= sessionCount) continue;
      member.change(sdesChangesBefore(metadata, number, startMs));
      this.#bySdesStream.set(number, member);
    }
  }

  get(source: SourceId): Member | undefined {
    return this.#bySource.get(sourceKey(source));
  }

  describedIn(sdesStream: number): Member | undefined {
    return this.#bySdesStream.get(sdesStream);
  }

  listenersBefore(timeMs: number): Member[] {
    return this.#listeners.filter(({ joinedMs }) => joinedMs < timeMs).map(({ member }) => member);
  }

  #add(source: SourceId, stream: number): Member {
    const member = new Member(source);
    member.change([...this.#metadata.sdes(stream)].map(([name, value]) => ({ name, value })));
    this.#bySource.set(sourceKey(source), member);
    return member;
  }

  #addListener(stream: number, joinedMs: number, sessionCount: number): Member | undefined {
    const session = this.#metadata.own('listens', stream);
    if (session === undefined || toCount(session) >= sessionCount) return undefined;
    const source = { session: toCount(session), ssrc: toCount(this.#metadata.value(RECORD.ssrc, stream)) >>> 0 };
    const member = this.get(source) ?? this.#add(source, stream);
    this.#listeners.push({ member, joinedMs });
    return member;
  }
}

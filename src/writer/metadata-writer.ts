import { formatEndpoint } from '../address.js';
import { layoutOf, UNIT_FLAG, type UnitLayout } from '../asf/draft/data-unit.js';
import type { DescriptionRecord, DraftHeader, StreamProperties } from '../asf/draft/header.js';
import { languageTag } from '../asf-mapping/first-header.js';
import { APP_COMMAND_TYPE, type Mode, OWN_STREAM, RECORD } from '../asf-mapping/format.js';
import { type ArrivalSummary, arrivalRecord, ownRecord, record, sessionRecord } from '../asf-mapping/records.js';
import { repairRecords } from '../asf-mapping/repair-record.js';
import { ownStream, rtpStream } from '../asf-mapping/streams.js';
import { entry } from '../collections.js';
import { keyInSession } from '../ingest/collisions.js';
import type { LiveSession, LiveSource, LiveStream, Origin } from '../ingest/live.js';
import { LIMITS } from '../limits.js';
import { ORIENTATION_URI } from '../rtp/orientation.js';
import type { Rtp } from '../rtp/packet.js';
import { sourceKey } from '../rtp/packet.js';
import type { RtpSession } from '../sdp/description.js';
import { withParameters } from '../sdp/payload-format.js';
import { sectionOf } from '../sdp/relations.js';
import type { PartOutput } from './part-output.js';
import { SdesWriter } from './sdes-writer.js';

/** A stream that this file's header describes, and what its Data Units count from. */
export interface DeclaredStream {
  readonly number: number;
  readonly layout: UnitLayout;
  readonly unitFlags: number;
  readonly firstSequence: number;
  /** Added to an RTP timestamp, it gives the presentation time. */
  readonly presentationOffset: number;
  readonly ssrc: number;
  /** The streams that get copies of this one's packets, by CSRC. */
  readonly contributors: Map<number, DeclaredStream>;
  lastOrigin: Origin | undefined;
  lastOriginNumber: number;
}

interface DeclaredSource {
  readonly streams: number[];
  readonly arrival: Pick<ArrivalSummary, 'duplicates' | 'reordered'>;
}

/** The presentation time of a stream's first packet: its Send Time, in the stream's own ticks. */
export function firstPresentationTime(sendTimeMs: number, ticksPerSecond: number): number {
  return Math.round((sendTimeMs * ticksPerSecond) / 1000) >>> 0;
}

/**
 * Keeps one file's header in step with what is recorded (§3.1, §3.3.3). Everything is declared before its first use.
 */
export class MetadataWriter {
  /** The Send Time of the next Data Unit. */
  sendTimeMs = 0;
  readonly sdes: SdesWriter;
  readonly #output: PartOutput;
  readonly #mode: Mode;
  readonly #streams = new Map<LiveStream, DeclaredStream>();
  readonly #sources = new Map<number, DeclaredSource>();
  readonly #origins = new Map<string, number>();
  #sessionCount: number;
  #lastNumber = 0;
  #appCharacters = 0;

  constructor(output: PartOutput, mode: Mode) {
    this.#output = output;
    this.#mode = mode;
    this.sdes = new SdesWriter(output, {
      sendTimeMs: () => this.sendTimeMs,
      nextNumber: () => (this.#mayDerive() ? ++this.#lastNumber : undefined),
    });
    this.#sessionCount = output.metadata.sessions.length;
  }

  change(objects: DraftHeader): void {
    this.#output.change(objects, this.sendTimeMs);
  }

  records(records: DescriptionRecord[]): void {
    if (records.length > 0) this.change({ descriptions: [records] });
  }

  ownStream(name: keyof typeof OWN_STREAM): void {
    if (!this.#output.metadata.streams.has(OWN_STREAM[name])) this.change({ streams: [ownStream(name)] });
  }

  /** Declares a session that the first header did not know, after any before it, since their records have no gaps. */
  session({ index, previous, description }: LiveSession): void {
    if (index < this.#sessionCount) return;
    if (previous) this.session(previous);
    this.#sessionCount = index + 1;
    this.records([sessionRecord(index, description), ...repairRecords(index, description)]);
  }

  /** The number of a sender's address; 0 beyond the limit. */
  origin(origin: Origin): number {
    const name = formatEndpoint(origin);
    if (this.#origins.size >= LIMITS.origins) return this.#origins.get(name) ?? 0;
    return entry(this.#origins, name, () => {
      this.records([ownRecord(`origin/${this.#origins.size}`, name)]);
      return this.#origins.size + 1;
    });
  }

  stream(live: LiveStream, first: Rtp): DeclaredStream {
    let stream = this.#streams.get(live);
    if (!stream) {
      stream = this.#declare(live, live.source.ssrc, first, false);
      this.#streams.set(live, stream);
    }
    return stream;
  }

  /** §3.3.1. Undefined beyond the limit. */
  contributor(live: LiveStream, csrc: number, first: Rtp): DeclaredStream | undefined {
    const { contributors } = this.stream(live, first);
    if (!contributors.has(csrc) && this.#mayDerive()) contributors.set(csrc, this.#declare(live, csrc, first, true));
    return contributors.get(csrc);
  }

  retime(live: LiveStream): void {
    const stream = this.#streams.get(live);
    if (!stream) return;
    const copies = [...stream.contributors.values()].map(({ number, ssrc }) =>
      this.#properties(live, number, ssrc, true),
    );
    this.change({ streams: [this.#properties(live, stream.number, stream.ssrc, false), ...copies] });
  }

  /** §3.3.3: an APP packet "as is". */
  app(session: number, packet: Buffer): void {
    this.command(APP_COMMAND_TYPE, `${session} ${packet.toString('base64')}`);
  }

  command(type: string, command: string, timeMs: number = this.sendTimeMs): void {
    if (command.length > 0xffff || this.#appCharacters + command.length > LIMITS.appCharacters) return;
    this.#appCharacters += command.length;
    this.change({
      scriptCommands: [{ types: [type], commands: [{ timeMs, type: 0, command }] }],
    });
  }

  /** Notes how each source's packets arrived, where that has changed. */
  arrivals(): void {
    const records: DescriptionRecord[] = [];
    for (const source of new Set([...this.#streams.keys()].map((stream) => stream.source))) {
      const { streams, arrival } = this.#sources.get(keyOf(source)) as DeclaredSource;
      const { sequence, accounted, jitter } = source;
      for (const name of ['duplicates', 'reordered'] as const) {
        arrival[name] += sequence[name] - accounted[name];
        accounted[name] = sequence[name];
      }
      const summary = {
        ...arrival,
        jitterUs: jitter.currentUs,
        meanJitterUs: jitter.meanUs ?? 0,
        maxJitterUs: jitter.maxUs,
      };
      const latest = arrivalRecord(streams[0] as number, summary);
      if (latest.value !== this.#output.metadata.own('arrival', latest.stream)) records.push(latest);
    }
    this.records(records);
  }

  #mayDerive(): boolean {
    return this.#lastNumber - this.#streams.size < LIMITS.derivedStreams;
  }

  #declare(live: LiveStream, ssrc: number, first: Rtp, contributor: boolean): DeclaredStream {
    const { session } = live.source;
    const collision = contributor ? 0 : live.source.collision;
    const orientation = live.format.media === 'video' ? orientationIdOf(session.description) : undefined;
    this.session(session);
    const number = ++this.#lastNumber;
    const properties = this.#properties(live, number, ssrc, contributor);
    const key = sourceKey({ session: session.index, ssrc, collision });
    const known = session.sources.get(keyInSession(ssrc, collision))?.sdes.all ?? [];
    const records = [
      record(RECORD.ssrc, number, ssrc),
      record(RECORD.firstTimestamp, number, first.timestamp),
      record(RECORD.firstSequence, number, first.sequence),
      ...(live.version === 2 ? [] : [record(RECORD.rtpVersion, number, live.version)]),
      ...(collision ? [ownRecord('collision', collision, number)] : []),
      ...(orientation ? [ownRecord('orientation', orientation, number)] : []),
      ...this.sdes.firstRecords(key, number, known),
    ];
    this.change({ streams: [properties], descriptions: [records] });
    this.sdes.addStream(key, ssrc, number, known);
    entry(this.#sources, key, () => ({ streams: [], arrival: { duplicates: 0, reordered: 0 } })).streams.push(number);
    return {
      number,
      layout: layoutOf(properties),
      unitFlags: live.format.media === 'audio' ? UNIT_FLAG.cleanPoint : 0,
      firstSequence: first.sequence,
      presentationOffset: (firstPresentationTime(this.sendTimeMs, live.rate?.actualHz ?? 1000) - first.timestamp) | 0,
      ssrc,
      contributors: new Map(),
      lastOrigin: undefined,
      lastOriginNumber: 0,
    };
  }

  #properties(
    { source, format, rate, learned }: LiveStream,
    number: number,
    ssrc: number,
    contributor: boolean,
  ): StreamProperties {
    const { index, description, encrypted } = source.session;
    const { profile } = description;
    const section = sectionOf(description, source.ssrc, format.payloadType);
    return {
      ...rtpStream(
        {
          number,
          session: index,
          ssrc,
          format: withParameters(format, learned),
          profile,
          rate,
          encrypted,
          contributor,
        },
        this.#mode,
      ),
      language: Math.max(0, this.#output.metadata.languages.indexOf(languageTag(section?.language))),
      names: section?.title ? [{ language: 0, name: section.title.slice(0, 255) }] : [],
    };
  }
}

function keyOf({ session, ssrc, collision }: LiveSource): number {
  return sourceKey({ session: session.index, ssrc, collision });
}

/** The id of the header extension that gives the video's rotation. */
function orientationIdOf({ sections }: RtpSession): number | undefined {
  const extensions = sections.flatMap(({ attributes }) => attributes.ext ?? []);
  return extensions.find(({ uri }) => String(uri).toLowerCase() === ORIENTATION_URI)?.value;
}

/** What the header of a joined recording takes over from the headers of its files. */
import type { DescriptionRecord, DraftHeader } from '../asf/draft/header.js';
import { firstHeader } from '../asf-mapping/first-header.js';
import { RECORD } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import {
  type ArrivalSummary,
  arrivalRecord,
  OWN_PREFIX,
  ownRecord,
  readArrival,
  sessionRecord,
} from '../asf-mapping/records.js';
import { repairRecords, storedOffers } from '../asf-mapping/repair-record.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { groupBy, largest, sum } from '../collections.js';
import type { RepairOffer } from '../repair/offer.js';
import type { SourceFile } from '../replay/merge/stored-packets.js';
import type { Playlist } from '../replay/playlist.js';
import type { SessionDescription } from '../sdp/description.js';

/** Our records that hold only for the file that they are in, by the first part of their names. */
const OF_ONE_FILE = new Set([
  ...['session', 'repair', 'origin', 'count', 'run', 'path', 'payload', 'clock', 'mix', 'cut', 'checksums'],
  ...['parameters', 'rotation', 'turned', 'arrival', 'sdes'],
]);

const groupOf = ({ type, name }: DescriptionRecord): string =>
  type === RECORD.own && name.startsWith(OWN_PREFIX) ? (name.slice(OWN_PREFIX.length).split('/')[0] ?? '') : '';

const recordsByFile = new WeakMap<RecordingMetadata, Map<number, DescriptionRecord[]>>();

function lastingRecords(metadata: RecordingMetadata, stream: number): DescriptionRecord[] {
  const byStream =
    recordsByFile.get(metadata) ?? groupBy((metadata.toHeader().descriptions ?? []).flat(), (each) => each.stream);
  recordsByFile.set(metadata, byStream);
  return byStream.get(stream)?.filter((each) => !OF_ONE_FILE.has(groupOf(each))) ?? [];
}

/** The settings and sessions. `first` is the file of the first packet. */
export function joinedHeader(playlist: Playlist, first: RecordingMetadata, wallClockUs: number): DraftHeader {
  const { mode, clock, items, sessions } = playlist;
  const rtcp = items.some(({ info }) => info.keepsRtcp) ? 'all' : 'draft';
  const records = sessions.map((session, index) => sessionRecord(index, session));
  const blank: SessionDescription = {
    text: '',
    sessionLines: [],
    sections: [],
    sessions: [],
    skipped: [],
    warnings: [],
  };
  const header = firstHeader(blank, { mode, rtcp, clock, mix: first.mix, records }, wallClockUs);
  return { ...header, ...(first.languages.length > 0 && { languages: [first.languages] }) };
}

/** A stream's records, other than its SSRC, its first numbers and its SDES. */
export function streamRecords(metadata: RecordingMetadata, own: number, joined: RtpStream): DescriptionRecord[] {
  const isSameFormat = metadata.streams.get(own)?.rtp?.format.encoding === joined.format.encoding;
  return lastingRecords(metadata, own)
    .filter(({ type }) => type <= RECORD.sdes || type > RECORD.firstSequence)
    .filter((each) => isSameFormat || groupOf(each) !== 'format')
    .map((each) => ({ ...each, stream: joined.number }));
}

export class Facts {
  readonly #playlist: Playlist;
  readonly #keepsTotals: boolean;
  readonly #warn: (text: string) => void;
  readonly #offers = new Map<number, RepairOffer>();
  readonly #counts = new Map<string, number>();
  readonly #arrivals: (ArrivalSummary & { stream: number })[] = [];

  /** Counts and arrival statistics are of whole files, so they are wrong for a cut or a merge. */
  constructor(playlist: Playlist, keepsTotals: boolean, warn: (text: string) => void) {
    this.#playlist = playlist;
    this.#keepsTotals = keepsTotals;
    this.#warn = warn;
  }

  /** What a file adds to the `joined` header. The first file's word stands, except about a call that has gone on. */
  recordsOf(file: SourceFile, joined: RecordingMetadata): DescriptionRecord[] {
    const { item, metadata } = file;
    const { mode, copies } = this.#playlist;
    if (metadata.mode !== mode) this.#warn(`the files were recorded in different modes; the output is in ${mode} mode`);
    if (metadata.keepsRtcp !== joined.keepsRtcp) {
      const part =
        copies === 1 ? 'their part of the output replays with no RTCP' : 'only the RTCP of the others replays';
      this.#warn(`some files were recorded with --rtcp draft, and ${part}`);
    }
    const [call, ownCall] = [joined.own('call/id'), metadata.own('call/id')];
    const isOtherCall = call !== undefined && ownCall !== undefined && call !== ownCall;
    if (isOtherCall && item.copy === 0) this.#warn('the files are of different calls; the output describes the first');
    if (this.#keepsTotals) this.#addTotals(file);

    const records = lastingRecords(metadata, 0).flatMap((each) => {
      const isOfCall = groupOf(each) === 'call';
      const name = each.name.replace(/(?<=^asfrec\/call\/speaker\/)\d+/, (own) => `${item.sessions[Number(own)]}`);
      const known = joined.value(each.type, 0, name);
      const isNews = known === undefined || (isOfCall && item.copy === 0 && known !== each.value);
      return isNews && !(isOfCall && isOtherCall) ? { ...each, name } : [];
    });
    return [
      ...records,
      ...this.#repairRecords(file).filter(({ type, name, value }) => joined.value(type, 0, name) !== value),
    ];
  }

  totals(): DescriptionRecord[] {
    const arrivals = [...groupBy(this.#arrivals, ({ stream }) => stream)].map(([stream, parts]) =>
      arrivalRecord(stream, {
        duplicates: sum(parts, ({ duplicates }) => duplicates),
        reordered: sum(parts, ({ reordered }) => reordered),
        jitterUs: parts.at(-1)?.jitterUs ?? 0,
        meanJitterUs: sum(parts, ({ meanJitterUs }) => meanJitterUs) / parts.length,
        maxJitterUs: largest(parts, ({ maxJitterUs }) => maxJitterUs),
      }),
    );
    return [...[...this.#counts].map(([name, count]) => ownRecord(`count/${name}`, count)), ...arrivals];
  }

  #addTotals({ item, metadata }: SourceFile): void {
    for (const [name, count] of Object.entries(metadata.counts))
      this.#counts.set(name, (this.#counts.get(name) ?? 0) + count);
    for (const [own, { number }] of item.streams) {
      const value = metadata.own('arrival', own);
      if (value !== undefined) this.#arrivals.push({ ...readArrival(value), stream: number });
    }
  }

  /** A session offers all that any of its files does. */
  #repairRecords({ item, metadata }: SourceFile): DescriptionRecord[] {
    return [...storedOffers(metadata)].flatMap(([own, offer]) => {
      const session = item.sessions[own];
      if (session === undefined) return [];
      const known = this.#offers.get(session);
      const all = {
        ...offer,
        duplicates: known?.duplicates ?? item.sessions[offer.duplicates ?? -1],
        formats: distinct([...(known?.formats ?? []), ...offer.formats], ({ payloadType }) => payloadType),
        ssrcGroups: distinct([...(known?.ssrcGroups ?? []), ...offer.ssrcGroups], (group) => JSON.stringify(group)),
      };
      this.#offers.set(session, all);
      return repairRecords(session, all);
    });
  }
}

function distinct<T>(items: T[], keyOf: (item: T) => unknown): T[] {
  return [...groupBy(items, keyOf).values()].map(([first]) => first as T);
}

/** Gives the streams of a recording other formats, and notes on what grounds. Only the header changes. */
import { randomUUID } from 'node:crypto';
import type { DescriptionRecord } from '../asf/draft/header.js';
import { groupBy } from '../collections.js';
import { formatKey, type PayloadFormat } from '../sdp/payload-format.js';
import type { RecordingMetadata } from './metadata.js';
import { OWN_PREFIX, ownRecord, sessionRecord, toCount } from './records.js';
import { repairRecords, storedOffers } from './repair-record.js';
import { type RtpStream, type Stream, withFormat } from './streams.js';

const BASES = ['given', 'guessed', 'unknown'] as const;

export interface Description {
  format: PayloadFormat;
  /** Absent if the format is that of an SDP or of a static type. `unknown` means that recognition has failed. */
  basis?: (typeof BASES)[number] | undefined;
  /** The name of the format that a guess has replaced. */
  overruled?: string | undefined;
  /** What it looks like, and the flags to try. */
  hint?: string | undefined;
  looksRandom?: boolean | undefined;
  /** For RED: the payload types inside it that were guessed, with the names of their formats. */
  guessedInside?: [payloadType: number, name: string][];
}

export function descriptionOf(metadata: RecordingMetadata, { number, format, looksRandom }: RtpStream): Description {
  const inside = metadata.own('format/inside', number)?.split(' ') ?? [];
  return {
    format,
    basis: BASES.find((basis) => basis === metadata.own('format/basis', number)),
    overruled: metadata.own('format/overruled', number),
    hint: metadata.own('format/hint', number),
    looksRandom,
    guessedInside: inside.map((pair) => [toCount(pair.split('=')[0]), pair.split('=')[1] ?? '']),
  };
}

function descriptionRecords(stream: number, description: Description): DescriptionRecord[] {
  const { basis, overruled, hint, looksRandom, guessedInside } = description;
  const inside = guessedInside?.map((pair) => pair.join('=')).join(' ');
  return Object.entries({ basis, overruled, hint, inside, random: looksRandom && '1' }).flatMap(([name, value]) =>
    value ? [ownRecord(`format/${name}`, value, stream)] : [],
  );
}

/**
 * Takes a description for each RTP stream, and by session the formats inside RED. Returns the numbers of the streams
 * that are now read differently.
 */
export function redescribe(
  metadata: RecordingMetadata,
  descriptions: ReadonlyMap<number, Description>,
  inner: ReadonlyMap<number, PayloadFormat[]>,
): Set<number> {
  const offers = storedOffers(metadata);
  const formatOf = ({ number }: RtpStream): PayloadFormat => (descriptions.get(number) as Description).format;
  const isOffered = (session: number, format: PayloadFormat): boolean =>
    offers.get(session)?.formats.some((each) => formatKey(each) === formatKey(format)) ?? false;
  const changed = metadata.rtpStreams.filter(
    (stream) =>
      formatKey(formatOf(stream)) !== formatKey(stream.format) ||
      (stream.format.media === 'audio' && !descriptions.get(stream.number)?.looksRandom !== !stream.looksRandom) ||
      (formatOf(stream).encoding === 'RED' &&
        inner.get(stream.session)?.some((each) => !isOffered(stream.session, each))),
  );
  const numbers = new Set(changed.map(({ number }) => number));

  const added = [...descriptions].flatMap(([number, description]) => descriptionRecords(number, description));
  const [bySession, changedBySession] = [groupBy(metadata.rtpStreams, sessionOf), groupBy(changed, sessionOf)];
  for (const [index, session] of numbers.size > 0 ? metadata.sessions.entries() : []) {
    const own = changedBySession.get(index)?.map(formatOf) ?? [];
    const offer = offers.get(index) ?? { media: session.media, formats: [], ssrcGroups: [] };
    const all = [...(bySession.get(index)?.map(formatOf) ?? []), ...offer.formats, ...own, ...(inner.get(index) ?? [])];
    const formats = new Map(all.filter(({ encoding }) => encoding).map((format) => [format.payloadType, format]));
    added.push(...repairRecords(index, { ...offer, formats: [...formats.values()] }));
    if (own[0] && session.media === 'application' && metadata.version > 0)
      added.push(sessionRecord(index, { ...session, media: own[0].media }));
  }

  const header = metadata.toHeader();
  const keyOf = ({ name, stream }: DescriptionRecord): string => `${stream} ${name}`;
  const pending = new Map(added.map((record) => [keyOf(record), record]));
  const isStale = ({ name, stream }: DescriptionRecord): boolean => {
    const [group] = name.startsWith(OWN_PREFIX) ? name.slice(OWN_PREFIX.length).split('/') : [];
    if (group === 'parameters') return numbers.has(stream);
    return group === 'format' || group === 'payload' || (group === 'repair' && numbers.size > 0);
  };
  // A record keeps its place, so that deciding the same again gives the same bytes.
  const kept = (header.descriptions ?? []).flat().flatMap((record) => {
    const replacement = pending.get(keyOf(record));
    pending.delete(keyOf(record));
    return replacement ?? (isStale(record) ? [] : record);
  });
  metadata.apply({
    ...header,
    file: (header.file ?? []).map((file) => (numbers.size > 0 ? { ...file, fileId: randomUUID() } : file)),
    descriptions: [[...kept, ...pending.values()]],
    streams: (header.streams ?? []).map((properties) => {
      const stream = metadata.streams.get(properties.number) as Stream;
      return stream.rtp && numbers.has(properties.number) ? withFormat(stream, formatOf(stream.rtp)) : properties;
    }),
  });
  return numbers;
}

function sessionOf({ session }: RtpStream): number {
  return session;
}

/**
 * The `repair/N` record: what a session's description offers for repair. A capture-mode file holds RED and RTX as they
 * came, so the payload types inside them have no stream to describe them.
 */
import type { DescriptionRecord } from '../asf/draft/header.js';
import { isError } from '../errors.js';
import { offersRepair, type RepairOffer } from '../repair/offer.js';
import { parseSdp, type RtpSession, sessionsIn } from '../sdp/description.js';
import { readFormats } from '../sdp/media-formats.js';
import { valuesOf } from '../sdp/media-section.js';
import { formatAttributes } from '../sdp/payload-format.js';
import type { RecordingMetadata } from './metadata.js';
import { ownRecord, type StoredSession, toCount } from './records.js';

/** A record's value has a 16-bit length in bytes. */
const MAX_CHARACTERS = 32_000;

export function repairRecords(index: number, session: RepairOffer): DescriptionRecord[] {
  if (!offersRepair(session)) return [];
  const lines = [
    ...(session.duplicates === undefined ? [] : [`duplicates=${session.duplicates}`]),
    ...session.ssrcGroups.map(({ semantics, ssrcs }) => `a=ssrc-group:${semantics} ${ssrcs.join(' ')}`),
    ...session.formats.flatMap(formatAttributes),
  ];
  return [ownRecord(`repair/${index}`, lines.join('\n').slice(0, MAX_CHARACTERS))];
}

/**
 * The repair offers by session. A file without `repair/N` records falls back on its SDP, as far as that can be matched
 * to its sessions.
 */
export function storedOffers(metadata: RecordingMetadata): Map<number, RepairOffer> {
  const { sessions } = metadata;
  const records = sessions.map((_, index) => metadata.own(`repair/${index}`));
  const offers = records.some((record) => record !== undefined)
    ? sessions.map((session, index) => readOffer(session, records[index] ?? '', sessions.length))
    : offersInSdp(metadata.own('sdp'), sessions);
  return new Map(offers.map((offer, index) => [index, { ...offer, rtp: sessions[index]?.rtp }]));
}

function readOffer({ media }: StoredSession, text: string, sessionCount: number): RepairOffer {
  const lines = text.split('\n');
  const [duplicates] = valuesOf(lines, 'duplicates=').map(toCount);
  const ssrcGroups = valuesOf(lines, 'a=ssrc-group:').map((value) => {
    const [semantics = '', ...ssrcs] = value.split(' ');
    return { semantics, ssrcs: ssrcs.map(toCount) };
  });
  const formats = readFormats(media, [], lines, () => {});
  return { media, formats, ssrcGroups, duplicates: (duplicates ?? Infinity) < sessionCount ? duplicates : undefined };
}

function offersInSdp(sdp: string | undefined, sessions: readonly StoredSession[]): RepairOffer[] {
  const described = sdp && /\b(rtx|red|ulpfec)\/|group:DUP/i.test(sdp) ? sessionsOf(sdp) : [];
  const matches = sessions.map(({ media, rtp }) => {
    const onPort = described.filter((each) => each.rtp.port === rtp.port);
    return (
      onPort.find((each) => each.rtp.address === rtp.address) ??
      onPort[0] ??
      described.find((each) => each.media === media)
    );
  });
  return sessions.map(({ media }, index) => {
    const { formats = [], ssrcGroups = [], duplicates } = matches[index] ?? {};
    const main = duplicates === undefined ? -1 : matches.indexOf(described[duplicates]);
    return { media, formats, ssrcGroups, duplicates: main < 0 ? undefined : main };
  });
}

function sessionsOf(sdp: string): RtpSession[] {
  try {
    return sessionsIn(parseSdp(sdp));
  } catch (error) {
    if (isError(error, 'BAD_SDP') || isError(error, 'LIMIT')) return [];
    throw error;
  }
}

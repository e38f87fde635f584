/** How a recording's streams relate, by their languages and its SDP: which are alternatives, and which are layers. */
import { formatEndpoint } from '../address.js';
import type { Alternatives } from '../asf/alternatives.js';
import type { Band, Relations } from '../asf/draft/selection.js';
import { groupBy } from '../collections.js';
import { isError } from '../errors.js';
import { isMatrixFormat } from '../repair/matrix-fec.js';
import { sourceKey } from '../rtp/packet.js';
import { parseSdp, type RtpSession, type SessionDescription, sessionsIn } from '../sdp/description.js';
import type { MediaSection } from '../sdp/media-section.js';
import { isSimulcast, type Layer, layerings, mayRelateMedia, sectionOf } from '../sdp/relations.js';
import { languageTag } from './first-header.js';
import type { RecordingMetadata } from './metadata.js';
import { storedOffers } from './repair-record.js';
import type { RtpStream } from './streams.js';

/** Each band lists all that it needs, so their size grows with the square of their number. */
export const MAX_BANDS = 256;

/** A stream, and where the SDP describes it. */
interface Placed extends RtpStream {
  described: RtpSession | undefined;
  section: MediaSection | undefined;
  cname: string | undefined;
}

/** The streams that do not just repeat or repair others. */
export function originalStreams(metadata: RecordingMetadata): RtpStream[] {
  const offers = storedOffers(metadata);
  return metadata.rtpStreams.filter(
    (stream) => !repeatsOthers(stream) && (offers.get(stream.session)?.duplicates ?? stream.session) === stream.session,
  );
}

/** Whether it is sound, pictures or the like, rather than something that goes along with them. */
export function isOwnMedia(stream: RtpStream): boolean {
  return !repeatsOthers(stream) && !/^(TELEPHONE-EVENT|CN)$/.test(stream.format.encoding);
}

function repeatsOthers({ contributor, format }: RtpStream): boolean {
  return contributor || /^(RTX|ULPFEC|FLEXFEC.*)$/.test(format.encoding) || isMatrixFormat(format);
}

export function relationsOf(metadata: RecordingMetadata): Relations {
  const streams = originalStreams(metadata).filter(isOwnMedia);
  const media = streams.map(({ number, format }) => ({ number, media: format.media }));
  const languages = languageAlternatives(metadata, streams);
  const description = streams.length > 1 ? descriptionOf(metadata) : undefined;
  if (!description) return { media, alternatives: languages, scalable: [] };
  const sessions = sessionsIn(description);
  const placed = place(metadata, streams, sessions);
  return {
    media,
    alternatives: [...languages, ...simulcastAlternatives(placed)],
    scalable: layerings(description, sessions).flatMap((layers) => bandsOf(layers, placed)),
  };
}

/** The parties of a call may each name a language, and are no alternatives for that. */
function languageAlternatives(metadata: RecordingMetadata, streams: readonly RtpStream[]): Alternatives[] {
  if (metadata.own('call/id') !== undefined) return [];
  const indexOf = ({ number }: RtpStream): number => metadata.streams.get(number)?.properties.language ?? 0;
  const named = streams
    .filter((stream) => languageTag(metadata.languages[indexOf(stream)]) !== languageTag(undefined))
    .sort((a, b) => indexOf(a) - indexOf(b));
  return [...groupBy(named, ({ format }) => format.media).values()].flatMap((own) =>
    alternativesBy('language', own, indexOf),
  );
}

/** The sources that `a=ssrc-group:SIM` lists, or else those of one sender in a section with `a=simulcast`. */
function simulcastAlternatives(streams: readonly Placed[]): Alternatives[] {
  const groupOf = ({ described, section, ssrc }: Placed): object | undefined =>
    described?.ssrcGroups.find(({ semantics, ssrcs }) => semantics === 'SIM' && ssrcs.includes(ssrc)) ??
    (section && isSimulcast(section) ? section : undefined);
  return [...groupBy(streams, groupOf)].flatMap(([group, own]) => {
    if (!group) return [];
    const cnames = new Set(own.flatMap(({ cname }) => cname ?? []));
    const senders = 'ssrcs' in group || cnames.size < 2 ? [own] : [...groupBy(own, ({ cname }) => cname).values()];
    return senders.flatMap((sender) => alternativesBy('bitrate', sender, sourceKey));
  });
}

function alternativesBy<T extends RtpStream>(
  kind: Alternatives['kind'],
  streams: readonly T[],
  choiceOf: (stream: T) => number,
): Alternatives[] {
  const choices = [...groupBy(streams, choiceOf).values()].map((choice) => choice.map(({ number }) => number));
  return choices.length > 1 ? [{ kind, choices }] : [];
}

/** A sender has one SSRC in all layers (RFC 3550, 8.3), or else one CNAME. A lone sender needs neither. */
function bandsOf(layers: readonly Layer[], streams: readonly Placed[]): Band[][] {
  const byLayer = layers.map((layer) =>
    streams
      .filter(({ described, section }) => described === layer.session && section === layer.section)
      .map((stream) => ({ stream, layer, needs: layer.needs(stream.format.payloadType) })),
  );
  const isLone = byLayer.every((own) => groupBy(own, ({ stream }) => stream.ssrc).size < 2);
  const all = byLayer.flat().slice(0, MAX_BANDS);
  const cnames = new Map(all.flatMap(({ stream: { ssrc, cname } }) => (cname ? [[ssrc, cname]] : [])));
  const senders = groupBy(all, ({ stream: { ssrc } }) => isLone || (cnames.get(ssrc) ?? ssrc));
  return [...senders.values()]
    .filter((own) => groupBy(own, ({ layer }) => layer).size > 1)
    .map((own) =>
      own
        .sort((a, b) => a.needs.length - b.needs.length)
        .map(({ stream, needs }) => ({
          stream: stream.number,
          enhances: needs.length > 0,
          dependsOn: own.filter(({ layer }) => needs.includes(layer)).map((other) => other.stream.number),
        })),
    );
}

/** RTSP chooses its own ports, and a capture may have other addresses than its SDP. */
function place(metadata: RecordingMetadata, streams: readonly RtpStream[], sessions: readonly RtpSession[]): Placed[] {
  const stored = metadata.sessions;
  const byEndpoint = new Map(sessions.map((session) => [formatEndpoint(session.rtp), session]));
  const byPort = groupBy(sessions, ({ rtp }) => rtp.port);
  const matches = stored.map(({ rtp, media }, index) => {
    const onPort = byPort.get(rtp.port) ?? [];
    const inOrder = stored.length === sessions.length && sessions[index]?.media === media ? sessions[index] : undefined;
    if (rtp.port === 0) return inOrder;
    return byEndpoint.get(formatEndpoint(rtp)) ?? (onPort.length === 1 ? onPort[0] : inOrder);
  });
  return streams.map((stream) => {
    const described = matches[stream.session];
    const section = described && sectionOf(described, stream.ssrc, stream.format.payloadType);
    return { ...stream, described, section, cname: metadata.sdes(stream.number).get('CNAME') };
  });
}

function descriptionOf(metadata: RecordingMetadata): SessionDescription | undefined {
  const sdp = metadata.own('sdp') ?? '';
  try {
    return mayRelateMedia(sdp) ? parseSdp(sdp) : undefined;
  } catch (error) {
    if (isError(error, 'BAD_SDP') || isError(error, 'LIMIT')) return undefined;
    throw error;
  }
}

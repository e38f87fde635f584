/** Writes and reads the Stream Properties Objects of RTP Media Type streams (Appendix B) and of our own streams. */

import { layoutOf, type UnitLayout } from '../asf/draft/data-unit.js';
import {
  type DataUnitExtension,
  STREAM_FLAG,
  type StreamProperties,
  TIMING,
  VARIABLE_SIZE,
} from '../asf/draft/header.js';
import { decode, encode, type Guid, reserved, sized, struct, text, u8, u16, u32 } from '../asf/fields.js';
import { NO_BYTES } from '../io/cursor.js';
import { LIMITS } from '../limits.js';
import { type Rotation, rotationOf } from '../rtp/orientation.js';
import type { ClockRate } from '../rtp/report-history.js';
import { readFormats } from '../sdp/media-formats.js';
import { formatAttributes, type PayloadFormat } from '../sdp/payload-format.js';
import {
  FORMAT_VERSION,
  type Mode,
  OWN_STREAM,
  PACKET_EXTENSION,
  PACKET_EXTENSION_BYTES,
  RECORD,
  RTP_EXTENSION,
  STREAM_TYPE,
} from './format.js';
import { OWN_PREFIX, toCount } from './records.js';

const terminated = sized(u16, text('utf8', 1, '\0'));
const rtpMediaType = struct({
  payloadType: u8,
  profile: terminated,
  announcementId: terminated,
  announcement: terminated,
});

/** The Extension System Info of our packet extension. */
const packetExtensionInfo = struct({
  version: reserved(u8, FORMAT_VERSION),
  flags: u8,
  session: u16,
  clockRateHz: u32,
});
const INFO_FLAG = { encrypted: 1, contributor: 2 } as const;

/** Type-Specific Data has a 16-bit length, which the announcement shares with the other fields. */
const MAX_ANNOUNCEMENT_CHARACTERS = 16_000;

export interface RtpStreamFacts {
  number: number;
  session: number;
  ssrc: number;
  format: PayloadFormat;
  profile: string;
  /** Undefined until it is learned from Sender Reports. */
  rate: ClockRate | undefined;
  encrypted: boolean;
  /** It holds copies of a mixer's packets, and `ssrc` is a contributor's. */
  contributor: boolean;
}

/** A stream of RTP packets, as a file describes it. */
export interface RtpStream extends RtpStreamFacts {
  version: number;
  firstTimestamp: number;
  firstSequence: number;
  /** From 1 for each further sender that used the SSRC at the same time. */
  collision: number;
  /** The id of the header extension that gives its rotation, or 0. */
  orientationId: number;
  /** Its rotation until a packet says otherwise. Only a cut has one that is not 0. */
  firstRotation: Rotation;
  /** It is not declared as encrypted, but yields no frame and looks like ciphertext. */
  looksRandom?: boolean;
}

export const LOOKS_RANDOM = 'its payload looks random, so it is probably encrypted (SRTP)';

export interface Stream {
  properties: StreamProperties;
  layout: UnitLayout;
  rtp: RtpStream | undefined;
  /** The indexes of the draft's extension and of ours; -1 if absent. Files from other writers lack ours. */
  rtpExtension: number;
  packetExtension: number;
}

export function plainStream(number: number, type: Guid, extension: DataUnitExtension[] = []): StreamProperties {
  return {
    type,
    startTimeMs: 0,
    endTimeMs: 0,
    averageBitrate: 0,
    maximumBitrate: 0,
    averageUnitBytes: 0,
    maximumUnitBytes: 0,
    prerollMs: 0,
    timing: { flags: STREAM_FLAG.recordable, kind: TIMING.none, delta: 0, numerator: 1, denominator: 1000 },
    number,
    language: 0,
    names: [],
    mimeType: '',
    typeSpecific: NO_BYTES,
    contained: { extension },
  };
}

export function ownStream(name: keyof typeof OWN_STREAM): StreamProperties {
  const extension = { system: PACKET_EXTENSION, size: PACKET_EXTENSION_BYTES.rtcp, info: Buffer.of(FORMAT_VERSION) };
  const stream = plainStream(OWN_STREAM[name], STREAM_TYPE[name], name === 'rtcp' ? [extension] : []);
  return { ...stream, names: [{ language: 0, name: `asfrec ${name}` }] };
}

export function rtpStream(facts: RtpStreamFacts, mode: Mode): StreamProperties {
  const { format, profile, session, rate } = facts;
  const flags = (facts.encrypted ? INFO_FLAG.encrypted : 0) | (facts.contributor ? INFO_FLAG.contributor : 0);
  const info = encode(packetExtensionInfo, { flags, session, clockRateHz: rate?.nominalHz ?? 0 });
  const announcement = formatAttributes(format).join('\r\n').slice(0, MAX_ANNOUNCEMENT_CHARACTERS);
  return {
    ...plainStream(facts.number, STREAM_TYPE.rtp, [
      { system: RTP_EXTENSION, size: VARIABLE_SIZE, info: NO_BYTES },
      { system: PACKET_EXTENSION, size: PACKET_EXTENSION_BYTES.rtp, info },
    ]),
    timing: {
      flags: STREAM_FLAG.recordable | STREAM_FLAG.seekable,
      kind: mode === 'capture' ? TIMING.full : TIMING.fixedDelta,
      delta: 0,
      ...tickLength(rate?.actualHz ?? 1000),
    },
    mimeType: `${format.media}/${format.encoding}`.replace(/[^!-~]/g, '_').slice(0, 255),
    typeSpecific: encode(rtpMediaType, {
      payloadType: format.payloadType,
      profile,
      announcementId: announcement && 'application/x-sdp',
      announcement,
    }),
  };
}

/** The properties of an RTP stream, with another format. */
export function withFormat({ properties, rtp, packetExtension }: Stream, format: PayloadFormat): StreamProperties {
  const old = rtp as RtpStream;
  const { clockRateHz } = format;
  const isNewRate = clockRateHz !== undefined && clockRateHz !== old.rate?.nominalHz;
  const rate = isNewRate ? { nominalHz: clockRateHz, actualHz: clockRateHz } : old.rate;
  const { mimeType, typeSpecific, timing, contained } = rtpStream({ ...old, format, rate }, 'capture');
  // Without our extension, timestamps are derived from the length of a tick, which must then stay as it is.
  if (packetExtension < 0) return { ...properties, mimeType, typeSpecific };
  const own = contained.extension?.find(({ system }) => system === PACKET_EXTENSION) as DataUnitExtension;
  return {
    ...properties,
    mimeType,
    typeSpecific,
    timing: { ...properties.timing, numerator: timing.numerator, denominator: timing.denominator },
    contained: {
      ...properties.contained,
      extension: (properties.contained.extension ?? []).with(packetExtension, own),
    },
  };
}

/** A skewed rate is kept to a thousandth of a hertz. */
function tickLength(rateHz: number): { numerator: number; denominator: number } {
  const numerator = Number.isInteger(rateHz) || rateHz * 1000 >= 2 ** 32 ? 1 : 1000;
  return { numerator, denominator: Math.min(Math.round(rateHz * numerator), 2 ** 32 - 1) };
}

export function ticksPerSecond({ timing }: StreamProperties): number {
  return timing.numerator > 0 && timing.denominator > 0 ? timing.denominator / timing.numerator : 1000;
}

/** Looks up a stream's Description Record of a type, and for one of ours, of a name. */
type RecordLookup = (type: number, name?: string) => string | undefined;

export function readStream(properties: StreamProperties, recordOf: RecordLookup): Stream {
  const extensions = properties.contained.extension ?? [];
  const ownSize = PACKET_EXTENSION_BYTES[properties.type === STREAM_TYPE.rtcp ? 'rtcp' : 'rtp'];
  const packetExtension = extensions.findIndex(({ system, size }) => system === PACKET_EXTENSION && size === ownSize);
  const isRtp = properties.type === STREAM_TYPE.rtp;
  return {
    properties,
    layout: layoutOf(properties),
    rtp: isRtp ? readRtpStream(properties, extensions[packetExtension]?.info, recordOf) : undefined,
    rtpExtension: extensions.findIndex(({ system, size }) => system === RTP_EXTENSION && size === VARIABLE_SIZE),
    packetExtension,
  };
}

function readRtpStream(properties: StreamProperties, ownInfo: Buffer | undefined, recordOf: RecordLookup): RtpStream {
  const { payloadType, profile, announcement } = decode(rtpMediaType, properties.typeSpecific);
  const lines = announcement.split(/[\r\n]+/).map((line) => (line.startsWith('a=') ? line : `a=${line}`));
  const media = /^\w+/.exec(properties.mimeType)?.[0] ?? 'application';
  const format = readFormats(media, [payloadType & 0x7f], lines, () => {})[0] as PayloadFormat;
  const actualHz = ticksPerSecond(properties);
  // Another writer's file does not say which streams shared a port, so each is a session of its own.
  const info = ownInfo
    ? decode(packetExtensionInfo, ownInfo)
    : { flags: 0, session: -1, clockRateHz: format.clockRateHz ?? Math.round(actualHz) };
  return {
    number: properties.number,
    session: info.session,
    ssrc: toCount(recordOf(RECORD.ssrc)) >>> 0,
    format,
    profile,
    rate: info.clockRateHz ? { nominalHz: info.clockRateHz, actualHz } : undefined,
    encrypted: (info.flags & INFO_FLAG.encrypted) !== 0,
    contributor: (info.flags & INFO_FLAG.contributor) !== 0,
    version: toCount(recordOf(RECORD.rtpVersion) ?? '2') & 3,
    firstTimestamp: toCount(recordOf(RECORD.firstTimestamp)) >>> 0,
    firstSequence: toCount(recordOf(RECORD.firstSequence)) & 0xffff,
    collision: toCount(recordOf(RECORD.own, `${OWN_PREFIX}collision`)) % LIMITS.sendersOfSsrc,
    orientationId: toCount(recordOf(RECORD.own, `${OWN_PREFIX}orientation`)),
    firstRotation: rotationOf(toCount(recordOf(RECORD.own, `${OWN_PREFIX}turned`))),
    looksRandom: recordOf(RECORD.own, `${OWN_PREFIX}format/random`) !== undefined,
  };
}

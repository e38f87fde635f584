/** Description Records: how each fact about a recording is written as one, and read back. */
import { type Endpoint, formatEndpoint, parseEndpoint } from '../address.js';
import type { DescriptionRecord } from '../asf/draft/header.js';
import { SDES_NAMES, type SdesName } from '../rtp/rtcp.js';
import type { RtpSession } from '../sdp/description.js';
import { bytesToText } from '../text.js';
import { RECORD } from './format.js';

export const OWN_PREFIX = 'asfrec/';

export function record(type: number, stream: number, value: string | number): DescriptionRecord {
  return { type, language: 0, stream, name: '', value: String(value) };
}

export function ownRecord(name: string, value: string | number, stream = 0): DescriptionRecord {
  return { ...record(RECORD.own, stream, value), name: OWN_PREFIX + name };
}

/** The values of `--payload` that a recording was made with. */
export function payloadRecords(options: readonly string[] = []): DescriptionRecord[] {
  return options.map((value, index) => ownRecord(`payload/${index}`, value));
}

export function sdesRecordType(name: SdesName): number {
  return RECORD.sdes + 1 + SDES_NAMES.indexOf(name);
}

export function sdesRecord(stream: number, name: SdesName, value: Buffer): DescriptionRecord {
  return record(sdesRecordType(name), stream, bytesToText(value));
}

export type StoredSession = Pick<RtpSession, 'media' | 'profile' | 'rtp' | 'rtcp'>;

export const NOWHERE: Endpoint = { address: '0.0.0.0', port: 0 };

export function sessionRecord(index: number, { media, profile, rtp, rtcp }: StoredSession): DescriptionRecord {
  return ownRecord(`session/${index}`, [media, profile, formatEndpoint(rtp), formatEndpoint(rtcp)].join(' '));
}

export function readSession(value: string): StoredSession {
  const [media = '', profile = '', rtp = '', rtcp = ''] = value.split(' ');
  return { media, profile, rtp: parseEndpoint(rtp) ?? NOWHERE, rtcp: parseEndpoint(rtcp) ?? NOWHERE };
}

/** A source's arrival statistics. Structure mode records them because its jitter buffer removes the evidence. */
export interface ArrivalSummary {
  duplicates: number;
  reordered: number;
  jitterUs: number;
  meanJitterUs: number;
  maxJitterUs: number;
}

export function arrivalRecord(stream: number, summary: ArrivalSummary): DescriptionRecord {
  const { duplicates, reordered, jitterUs, meanJitterUs, maxJitterUs } = summary;
  return ownRecord(
    'arrival',
    [duplicates, reordered, jitterUs, meanJitterUs, maxJitterUs].map(Math.round).join(' '),
    stream,
  );
}

export function readArrival(value: string): ArrivalSummary {
  const [duplicates = 0, reordered = 0, jitterUs = 0, meanJitterUs = 0, maxJitterUs = 0] = value
    .split(' ')
    .map(toCount);
  return { duplicates, reordered, jitterUs, meanJitterUs, maxJitterUs };
}

/** A decimal number from a file, or 0 if it is none. */
export function toCount(value: string | undefined): number {
  return /^\d{1,16}$/.test(value ?? '') ? Number(value) : 0;
}

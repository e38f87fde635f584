import { randomUUID } from 'node:crypto';
import { type DescriptionRecord, type DraftHeader, FILE_FLAG } from '../asf/draft/header.js';
import { toFileTime } from '../asf/fields.js';
import type { SessionDescription } from '../sdp/description.js';
import type { ClockChoice } from '../timing/fit.js';
import { FORMAT_VERSION, type MixChoice, type Mode, RECORD, type RtcpPolicy } from './format.js';
import { parityRecords } from './integrity-records.js';
import { ownRecord, payloadRecords, record, sessionRecord } from './records.js';
import { repairRecords } from './repair-record.js';
import { ownStream } from './streams.js';

/** RFC 5646's tag for a language that is not known. */
const UNDETERMINED = 'und';

export interface HeaderOptions {
  mode: Mode;
  rtcp: RtcpPolicy;
  /** The clock that finalizing and export follow by default. `auto` unless set. */
  clock?: ClockChoice | undefined;
  /** What finalizing mixes by default. `auto` unless set. */
  mix?: MixChoice | undefined;
  /** The parity that finalizing adds by default, in percent of the file. None unless set. */
  parity?: number | undefined;
  /** Values of `--payload`. They are stored, so that whoever finalizes the file applies them. */
  payload?: readonly string[] | undefined;
  /** Extra Description Records for the header. */
  records?: DescriptionRecord[];
}

/** §3.1: all that the session description says before any packet has come. */
export function firstHeader(
  description: SessionDescription,
  { mode, rtcp, clock = 'auto', mix = 'auto', parity, payload, records = [] }: HeaderOptions,
  wallClockUs: number,
): DraftHeader {
  const { title, info, text, sessions, sections } = description;
  const languages = [description.language, ...sections.map(({ language }) => language)].map(languageTag);
  return {
    file: [
      {
        fileId: randomUUID(),
        creationDate: toFileTime(wallClockUs),
        expirationDate: 0n,
        sendDurationMs: 0,
        playDurationMs: 0,
        flags: FILE_FLAG.live,
        minimumBitrate: 0,
        maximumBitrate: 0,
        averageUnitBytes: 0,
        maximumUnitBytes: 0,
        totalUnits: 0,
        streamCount: 0,
      },
    ],
    languages: [[...new Set(languages)]],
    streams: [ownStream('journal')],
    descriptions: [
      [
        ownRecord('version', FORMAT_VERSION),
        ownRecord('mode', mode),
        ownRecord('rtcp', rtcp),
        ...(clock === 'auto' ? [] : [ownRecord('clock', clock)]),
        ...(mix === 'auto' ? [] : [ownRecord('mix', mix)]),
        ...parityRecords(parity),
        record(RECORD.toolName, 0, 'asfrec'),
        ...(title ? [record(RECORD.title, 0, title)] : []),
        ...(info ? [record(RECORD.description, 0, info)] : []),
        ...(text ? [ownRecord('sdp', text)] : []),
        ...sessions.flatMap((session, index) => [sessionRecord(index, session), ...repairRecords(index, session)]),
        ...payloadRecords(payload),
        ...records,
      ],
    ],
  };
}

export function languageTag(language: string | undefined): string {
  return language !== undefined && /^[a-z0-9-]{1,64}$/i.test(language) ? language.toLowerCase() : UNDETERMINED;
}

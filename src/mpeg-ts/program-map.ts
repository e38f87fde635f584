/** A Program Map Table: the elementary streams of one programme (ITU-T H.222.0, 2.4.4.8). */
import type { Span } from '../io/span.js';

export type ElementaryEncoding = 'H264' | 'H265' | 'MPV' | 'MPA' | 'ADTS' | 'LOAS' | 'AC3';

export interface ElementaryStream {
  program: number;
  pid: number;
  /** The PID that carries its programme's clock. */
  pcrPid: number;
  streamType: number;
  /** Undefined unless it is one that we translate. */
  encoding: ElementaryEncoding | undefined;
  /** Three letters of ISO 639, or empty. */
  language: string;
}

/** By `stream_type`. 0x81 is ATSC's. */
const ENCODINGS = new Map<number, ElementaryEncoding>([
  [0x01, 'MPV'],
  [0x02, 'MPV'],
  [0x03, 'MPA'],
  [0x04, 'MPA'],
  [0x0f, 'ADTS'],
  [0x11, 'LOAS'],
  [0x1b, 'H264'],
  [0x24, 'H265'],
  [0x81, 'AC3'],
]);
/** DVB sends AC-3 as private data, and names it in a descriptor. */
const PRIVATE_DATA = 0x06;
const DESCRIPTOR = { registration: 0x05, language: 0x0a, ac3: 0x6a } as const;

const MAX_PROGRAM_STREAMS = 64;

/** `body` lies between the section's header and its CRC. Throws `MALFORMED`. */
export function readProgramMap(program: number, body: Span): ElementaryStream[] {
  const pcrPid = body.u16(0) & 0x1fff;
  const streams: ElementaryStream[] = [];
  for (let at = 4 + (body.u16(2) & 0x0fff); at < body.length && streams.length < MAX_PROGRAM_STREAMS; ) {
    const [streamType, pid, end] = [body.u8(at), body.u16(at + 1) & 0x1fff, at + 5 + (body.u16(at + 3) & 0x0fff)];
    const descriptors = readDescriptors(body.slice(at + 5, end));
    const isAc3 = descriptors.has(DESCRIPTOR.ac3) || descriptors.get(DESCRIPTOR.registration)?.startsWith('AC-3');
    const encoding = streamType === PRIVATE_DATA && isAc3 ? 'AC3' : ENCODINGS.get(streamType);
    const [language = ''] = /^[a-z]{3}/i.exec(descriptors.get(DESCRIPTOR.language) ?? '') ?? [];
    streams.push({ program, pid, pcrPid, streamType, encoding, language });
    at = end;
  }
  return streams;
}

/** By tag, as text. One that is cut off ends the list. */
function readDescriptors(list: Span): Map<number, string> {
  const descriptors = new Map<number, string>();
  for (let at = 0; at + 2 <= list.length && at + 2 + list.u8(at + 1) <= list.length; at += 2 + list.u8(at + 1))
    descriptors.set(list.u8(at), list.slice(at + 2, at + 2 + list.u8(at + 1)).view.toString('latin1'));
  return descriptors;
}

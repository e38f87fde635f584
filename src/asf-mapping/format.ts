/** The names and numbers of a recording: the recording draft's, and our additions. docs/format.md lays them out. */
import type { Guid } from '../asf/fields.js';

export const FORMAT_VERSION = 1;

export type Mode = 'capture' | 'structure';

/** `all` keeps RTCP as it came. `draft` keeps only what §3.3.3 asks for. */
export type RtcpPolicy = 'all' | 'draft';

/** Which voices a playable file mixes: those that cost little, all that can be decoded, or none. */
export type MixChoice = 'auto' | 'all' | 'none';

export const STREAM_TYPE = {
  /** Appendix B. */
  rtp: '96800c65-4c94-11d1-837b-0080c7a37f95',
  /** Appendix D. */
  sdes: '96800c62-4c94-11d1-837b-0080c7a37f95',
  journal: '8cffff66-10d4-45fe-a34e-eba11d9ae4e7',
  overflow: 'cdd3c0d7-31cc-458f-8f06-f698d7d59f79',
  rtcp: 'b9b2661a-72d6-4d4e-a16e-cc1854e535c9',
} as const;

/** Our own streams count down from the top, which leaves 1, 2, 3… to the media. */
export const OWN_STREAM = { journal: 0xffff, overflow: 0xfffe, rtcp: 0xfffd } as const;

/** §3.3.2. */
export const RTP_EXTENSION: Guid = '96800c63-4c94-11d1-837b-0080c7a37f95';

/** Our own extension. It holds the packet fields that the draft's mapping would lose. */
export const PACKET_EXTENSION: Guid = 'e304fa13-655a-4546-807b-c1a5fc5d865a';
export const PACKET_EXTENSION_BYTES = { rtp: 13, rtcp: 9 } as const;

/** The first byte of the packet extension. */
export const PACKET_FLAG = {
  /** The RTP header's P bit. */
  padded: 0x01,
  /** An object of the overflow stream follows. */
  overflow: 0x02,
  /** A mixer's packet, repeated in a contributor's stream (§3.3.1). */
  copy: 0x04,
  /** It came too late for structure mode's buffer. */
  late: 0x08,
  /** One of `REPAIR`, if the packet was lost and then recovered. */
  repair: 0x70,
  /** RTCP that arrived on the RTP port. */
  muxed: 0x80,
} as const;

/** Field Types of Description Records (ASF draft, 5.4). SDES item N is type `sdes + N`. */
export const RECORD = {
  title: 2,
  description: 4,
  toolName: 5,
  sdes: 60,
  ssrc: 70,
  firstTimestamp: 71,
  firstSequence: 72,
  rtpVersion: 73,
  /** Ours, told apart by their Name. */
  own: 100,
} as const;

/** The script command type of RTCP APP packets. Never `URL` or `FILENAME`, which players act on. */
export const APP_COMMAND_TYPE = 'RTCP-APP';

/** The script command type that notes a gap in reception. Its command is the reason. */
export const GAP_COMMAND_TYPE = 'GAP';

/** Datagrams that are not in the file, by cause. */
export const COUNTERS = {
  malformed: 'malformed',
  stun: 'STUN',
  dtls: 'DTLS',
  keepAlive: 'keep-alive',
  other: 'not RTP',
  bareTransportStream: 'MPEG-TS over bare UDP, with no RTP header',
  filtered: 'from senders that a=source-filter excludes',
  unauthentic: 'failed SRTP authentication',
  truncated: "cut short by the capture's snap length",
  overLimit: 'beyond the limit on streams or length',
  droppedByDisk: 'not written to the disk',
  droppedByKernel: 'dropped by the kernel',
} as const;

export type Counter = keyof typeof COUNTERS;
export type Counts = Partial<Record<Counter, number>>;

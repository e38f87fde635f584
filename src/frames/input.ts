/** What the media path reads: the stored packets of one recording, or of several as one. */

import type { Endpoint } from '../address.js';
import { partyHeardIn, type SourceParty } from '../asf-mapping/call-records.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import type { StoredPacket } from '../asf-mapping/packet-reader.js';
import { storedOffers } from '../asf-mapping/repair-record.js';
import type { Batch } from '../reader/draft-file.js';
import type { RepairOffer } from '../repair/offer.js';
import type { SdesName } from '../rtp/rtcp.js';

export type { SourceParty };

/** What the file that a batch comes from says of its packets. */
export interface MediaHeader {
  /** By session. */
  offers(): Map<number, RepairOffer>;
  sdes(stream: number): Map<SdesName, string>;
  /** `copy` if the stream is a relay's copy of another. */
  partyOf(stream: number): SourceParty | 'copy' | undefined;
  originOf(origin: number): Endpoint | undefined;
  /** Structure mode has aligned its Send Times, and the Sender Reports that it went by are not kept. */
  hasOnlySendTimes(): boolean;
}

export interface MediaBatch {
  header: MediaHeader;
  packets: readonly StoredPacket[];
  /** How much data they were read from. */
  bytes: number;
}

export function headerOf(metadata: RecordingMetadata): MediaHeader {
  return {
    offers: () => storedOffers(metadata),
    sdes: (stream) => metadata.sdes(stream),
    partyOf(stream) {
      const { session = -1, ssrc = 0 } = metadata.streams.get(stream)?.rtp ?? {};
      return partyHeardIn(metadata, session, ssrc);
    },
    originOf: (origin) => metadata.origin(origin),
    hasOnlySendTimes: () => metadata.mode === 'structure' && !metadata.keepsRtcp,
  };
}

export function mediaBatch(header: MediaHeader, { packets, chunk }: Batch): MediaBatch {
  return { header, packets, bytes: chunk.bytes.length };
}

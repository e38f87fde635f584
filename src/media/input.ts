/** What the media path reads: the stored packets of one recording, or of several as one. */
import type { Catalog } from '../recording/catalog.js';
import type { Batch } from '../recording/draft-file.js';
import type { StoredPacket } from '../recording/packet-reader.js';
import { storedOffers } from '../recording/repair-record.js';
import type { RepairOffer } from '../repair/offer.js';
import type { SdesName } from '../rtp/rtcp.js';

/** What the file that a batch comes from says of its packets. */
export interface MediaHeader {
  /** By session. */
  offers(): Map<number, RepairOffer>;
  sdes(stream: number): Map<SdesName, string>;
  addressOf(origin: number): string | undefined;
  /** Structure mode has aligned its Send Times, and the Sender Reports that it went by are not kept. */
  hasOnlySendTimes(): boolean;
}

export interface MediaBatch {
  header: MediaHeader;
  packets: readonly StoredPacket[];
  /** How much data they were read from. */
  bytes: number;
}

export function headerOf(catalog: Catalog): MediaHeader {
  return {
    offers: () => storedOffers(catalog),
    sdes: (stream) => catalog.sdes(stream),
    addressOf: (origin) => catalog.origin(origin)?.address,
    hasOnlySendTimes: () => catalog.mode === 'structure' && !catalog.keepsRtcp,
  };
}

export function mediaBatch(header: MediaHeader, { packets, chunk }: Batch): MediaBatch {
  return { header, packets, bytes: chunk.bytes.length };
}

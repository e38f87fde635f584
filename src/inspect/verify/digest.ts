/** The SHA-256 of a recording's packets and their times. docs/format.md lays out what is hashed. */
import { createHash } from 'node:crypto';
import { PACKET_FLAG } from '../../asf-mapping/format.js';
import { dataOf, rebuildRtp } from '../../asf-mapping/packet-reader.js';
import { Writer } from '../../io/writer.js';
import type { DraftFile } from '../../reader/draft-file.js';
import type { Gap } from '../../reader/gaps.js';

/** Beyond this, the last gap grows to take in the rest. */
const MAX_GAPS = 1000;

export interface Digest {
  packets: number;
  units: number;
  sha256: string;
  gaps: Gap[];
}

/** RTCP that a replay would generate is not stored, and so is not hashed. A live file's header must be complete. */
export async function digestOf(draft: DraftFile, onProgress?: (done: number) => void): Promise<Digest> {
  const gaps: Gap[] = [];
  draft.onGap = (gap) => {
    if (gaps.length < MAX_GAPS) gaps.push(gap);
    else Object.assign(gaps.at(-1) as Gap, { end: gap.end, endMs: gap.endMs });
  };
  const hash = createHash('sha256');
  const output = new Writer();
  let [packets, units] = [0, 0];
  for await (const batch of draft.borrowedBatches()) {
    for (const packet of batch.packets) {
      if (packet.kind === 'sdes' || packet.packetFlags & PACKET_FLAG.copy) continue;
      const isRtp = packet.kind === 'rtp';
      const bytes = isRtp ? rebuildRtp(packet) : dataOf(packet.object);
      const { sendTimeMs } = packet.object;
      output.u32(sendTimeMs).u32(packet.arrivalUs - 1000 * sendTimeMs);
      output.u16(isRtp ? packet.stream.session : packet.session);
      output.u8(isRtp || packet.packetFlags & PACKET_FLAG.muxed ? 0 : 1);
      output.u32(bytes.length).bytes(bytes);
      packets++;
    }
    units += batch.units.length;
    hash.update(output.written);
    output.truncate();
    onProgress?.(batch.chunk.position / draft.source.size);
  }
  return { packets, units, gaps, sha256: hash.update(output.u64(draft.metadata.startUs).written).digest('hex') };
}

export function historyOf({ metadata }: DraftFile): string[] {
  return metadata.ownList('damage').map((cause) => `it was made from a damaged file: ${cause}`);
}

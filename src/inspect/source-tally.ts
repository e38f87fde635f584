import { LIMITS } from '../limits.js';
import { PACKET_FLAG } from '../recording/format.js';
import { fingerprintOfStored, type StoredRtp } from '../recording/packet-reader.js';
import type { SdesItem } from '../recording/sdes-stream.js';
import { countsForJitter, Jitter } from '../rtp/jitter.js';
import { HISTORY_US, SequenceTracker } from '../rtp/sequence.js';
import type { SourceReport } from './report.js';

/** Reception statistics, worked out again from a source's stored packets. */
export class SourceTally {
  readonly sequence = new SequenceTracker(HISTORY_US.stored);
  readonly jitter = new Jitter();
  readonly sdesChanges: SourceReport['sdesChanges'] = [];
  readonly sdesTimesMs: SourceReport['sdesTimesMs'] = {};
  packets = 0;
  late = 0;
  origin = 0;

  add(packet: StoredRtp): void {
    const { object, stream, sequence, timestamp, arrivalUs, packetFlags, origin } = packet;
    if (this.packets++ === 0) this.origin = origin;
    if (packetFlags & PACKET_FLAG.late) this.late++;
    const arrival = this.sequence.add(sequence, timestamp, fingerprintOfStored(packet), object.sendTimeMs * 1000);
    if (arrival !== 'suspect' && stream.rate && countsForJitter(stream.format.encoding))
      this.jitter.add(timestamp, arrivalUs, stream.rate.nominalHz);
  }

  addSdes(timeMs: number, items: readonly SdesItem[]): void {
    for (const item of items)
      if (this.sdesChanges.length < LIMITS.reportedSdesChanges) this.sdesChanges.push({ timeMs, ...item });
  }
}

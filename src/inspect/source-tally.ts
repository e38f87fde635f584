import { PACKET_FLAG } from '../asf-mapping/format.js';
import { fingerprintOfStored, type StoredRtp } from '../asf-mapping/packet-reader.js';
import type { SdesItem } from '../asf-mapping/sdes-stream.js';
import { LIMITS } from '../limits.js';
import { countsForJitter } from '../rtp/jitter.js';
import { HISTORY_US } from '../rtp/sequence.js';
import { SourceStatistics } from '../rtp/source.js';
import type { SourceReport } from './report.js';

/** Reception statistics, worked out again from a source's stored packets. */
export class SourceTally extends SourceStatistics {
  readonly sdesChanges: SourceReport['sdesChanges'] = [];
  readonly sdesTimesMs: SourceReport['sdesTimesMs'] = {};
  packets = 0;
  late = 0;
  origin = 0;

  constructor() {
    super(HISTORY_US.stored);
  }

  add(packet: StoredRtp): void {
    const { object, stream, arrivalUs, packetFlags, origin } = packet;
    if (this.packets++ === 0) this.origin = origin;
    if (packetFlags & PACKET_FLAG.late) this.late++;
    const rateHz = countsForJitter(stream.format.encoding) ? stream.rate?.nominalHz : undefined;
    this.count(packet, fingerprintOfStored(packet), object.sendTimeMs * 1000, arrivalUs, rateHz);
  }

  /** The stream also has the `first` values, if they came before the source's media. Those are no changes. */
  addSdes(timeMs: number, items: readonly SdesItem[], first: ReadonlyMap<SdesItem['name'], string>): void {
    for (const item of items) {
      const isFirst = first.get(item.name) === item.value && !this.sdesChanges.some(({ name }) => name === item.name);
      if (isFirst) this.sdesTimesMs[item.name] ??= timeMs;
      else if (this.sdesChanges.length < LIMITS.reportedSdesChanges) this.sdesChanges.push({ timeMs, ...item });
    }
  }
}

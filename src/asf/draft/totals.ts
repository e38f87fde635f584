/** The fields that are valid only once a file is complete (ASF draft, 5.2 and 5.3). */
import { largest, sum } from '../../collections.js';
import type { Alternatives } from '../alternatives.js';
import { type RateMeter, toBitrate } from '../rate-meter.js';
import type { FileProperties, StreamProperties } from './header.js';

/** The meter has counted the stream's Data Units by their Send Times. */
export function withTotals(properties: StreamProperties, meter: RateMeter): StreamProperties {
  return {
    ...properties,
    averageBitrate: meter.averageBitrate,
    maximumBitrate: meter.peakBitrate,
    averageUnitBytes: Math.round(meter.bytes / Math.max(1, meter.count)),
    maximumUnitBytes: meter.largest,
  };
}

type FileTotals = Omit<FileProperties, 'fileId' | 'creationDate' | 'expirationDate' | 'playDurationMs' | 'flags'>;

/** Of alternatives, the least rate counts the cheapest and the greatest rate the dearest. */
export function fileTotals(
  streams: readonly StreamProperties[],
  meters: readonly RateMeter[],
  alternatives: readonly Alternatives[],
): FileTotals {
  const totalRate = (field: 'averageBitrate' | 'maximumBitrate', sign: 1 | -1): number => {
    const rates = new Map(streams.map((stream) => [stream.number, stream[field]]));
    const rateOf = (choice: number[]): number => sum(choice, (number) => rates.get(number) ?? 0);
    // A language may come at several rates, so those are chosen among first.
    for (const { choices } of alternatives.toSorted(
      (a, b) => Number(a.kind === 'language') - Number(b.kind === 'language'),
    )) {
      const [, ...excluded] = choices.toSorted((a, b) => sign * (rateOf(a) - rateOf(b)));
      for (const number of excluded.flat()) rates.delete(number);
    }
    return toBitrate(sum(rates.values(), Number));
  };
  const units = sum(meters, ({ count }) => count);
  return {
    sendDurationMs: largest(meters, ({ lastMs }) => lastMs),
    minimumBitrate: totalRate('averageBitrate', 1),
    maximumBitrate: totalRate('maximumBitrate', -1),
    averageUnitBytes: Math.round(sum(meters, ({ bytes }) => bytes) / Math.max(1, units)),
    maximumUnitBytes: largest(meters, (meter) => meter.largest),
    totalUnits: Math.min(units, 2 ** 32 - 1),
    streamCount: streams.length,
  };
}

/** The Description Records about a recording's checksums and parity. */
import type { DescriptionRecord } from '../asf/draft/header.js';
import { INTEGRITY_VERSION } from '../integrity/layout.js';
import { parseParityPercent } from '../integrity/percent.js';
import type { RecordingMetadata } from './metadata.js';
import { ownRecord } from './records.js';

export function parityRecords(percent: number | undefined): DescriptionRecord[] {
  return percent ? [ownRecord('parity', `${percent}%`)] : [];
}

export function parityPercentOf(metadata: RecordingMetadata): number {
  return parseParityPercent(metadata.own('parity') ?? '') ?? 0;
}

/** Says that the file has checksums, so that one which has lost them does not pass for one that never had any. */
export function stampIntegrity(metadata: RecordingMetadata, parityPercent: number | undefined): void {
  if (parityPercent !== undefined && parityPercent !== parityPercentOf(metadata))
    metadata.apply({ descriptions: [[ownRecord('parity', `${parityPercent}%`)]] });
  metadata.apply({ descriptions: [[ownRecord('checksums', INTEGRITY_VERSION)]] });
}

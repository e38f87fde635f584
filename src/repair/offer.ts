import type { RtpSession } from '../sdp/description.js';
import { defaultFormat, isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';
import { isMatrixFormat } from './matrix-fec.js';

/** What repair needs of a session's description. */
export type RepairOffer = Pick<RtpSession, 'media' | 'formats' | 'ssrcGroups' | 'duplicates'> &
  Partial<Pick<RtpSession, 'rtp'>>;

export function offersRepair({ duplicates, ssrcGroups, formats }: RepairOffer): boolean {
  return (
    duplicates !== undefined || ssrcGroups.length > 0 || formats.some(isRepairFormat) || formats.some(isMatrixFormat)
  );
}

export function formatIn({ formats, media }: RepairOffer, payloadType: number): PayloadFormat {
  return formats.find((format) => format.payloadType === payloadType) ?? defaultFormat(payloadType, media);
}

import type { PayloadFormat } from '../sdp/payload-format.js';
import type { Sample, SampledPacket } from './sample.js';

/** How to know one payload format. Both tests may throw `MALFORMED`, which fails them. */
export interface Signature {
  format: Omit<PayloadFormat, 'payloadType'>;
  /** Whether one packet is well formed. Noise often is. */
  parses(packet: SampledPacket): boolean;
  /** Whether packets that parse also agree with each other and with their timestamps, which noise does not. */
  coheres(sample: Sample): boolean;
}

export function formatOf(
  media: string,
  encoding: string,
  clockRateHz: number,
  { channels, parameters = '' }: { channels?: number; parameters?: string } = {},
): Signature['format'] {
  return { media, encoding, clockRateHz, channels, parameters };
}

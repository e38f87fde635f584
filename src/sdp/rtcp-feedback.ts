/** What `a=rtcp-fb` offers (RFC 4585, 4.2; RFC 5104, 7.1). */
import type { RtpSession } from './description.js';

/**
 * Whether a source can be asked for a keyframe with FIR but not with PLI. `payloadTypes` are its video's, and that of
 * the RED around it if there is any. In a bundle only the section that the video belongs to counts.
 */
export function offersOnlyFir({ sections }: RtpSession, ssrc: number, payloadTypes: readonly number[]): boolean {
  const listing = sections.filter(({ formats }) =>
    formats.some(({ payloadType }) => payloadTypes.includes(payloadType)),
  );
  const section =
    listing.find(({ attributes }) => attributes.ssrcs?.some(({ id }) => Number(id) === ssrc)) ?? listing[0];
  const offered = (section?.attributes.rtcpFb ?? [])
    .filter(({ payload }) => String(payload) === '*' || payloadTypes.includes(Number(payload)))
    .map(({ type, subtype }) => `${type} ${subtype}`.toLowerCase());
  return offered.includes('ccm fir') && !offered.includes('nack pli');
}

/** A re-INVITE may move a party's source to another port, which is another RTP session, while its packets go on. */
import type { RtpStream } from '../../asf-mapping/streams.js';
import type { SdesName } from '../../rtp/rtcp.js';
import type { MediaHeader } from '../input.js';
import type { MediaSource } from '../source.js';

const isReadable = ({ encrypted, looksRandom }: RtpStream): boolean => !encrypted && !looksRandom;

/** Whether a new source, which begins with the stream `first`, is the earlier one if its sequence numbers follow. */
export function mayGoOnIn(earlier: MediaSource, later: MediaSource, first: RtpStream): boolean {
  if (earlier.ssrc !== later.ssrc || earlier.party?.place !== later.party?.place) return false;
  if (earlier.collision > 0 || later.collision > 0 || !isReadable(first)) return false;
  return [...earlier.streams.values()].every(
    ({ stored }) => isReadable(stored) && stored.format.media === first.format.media,
  );
}

/** Of the first of its sessions that had any, since a source may move before its first report. */
export function sdesOf({ streams, laterSessions }: MediaSource, header: MediaHeader): Map<SdesName, string> {
  const numbers = [...streams.values()].flatMap(({ stored, carriers }) => [stored.number, ...carriers]);
  const all = numbers.slice(0, laterSessions.size > 0 ? undefined : 1).map((number) => header.sdes(number));
  return all.find(({ size }) => size > 0) ?? new Map();
}

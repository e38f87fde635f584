import type { RtpStream } from '../asf-mapping/streams.js';
import type { Outcome } from '../replay-map/format.js';
import { refusalOf, withEvidence } from './depacketizers.js';
import type { Framer } from './framers.js';
import type { Timeline } from './timeline.js';

/** The stored streams by what they carry: a RED stream appears once for each kind of media that is inside it. */
export function unwrapped(streams: readonly RtpStream[], timeline: Timeline): RtpStream[] {
  return streams.flatMap((stream) => {
    const refusal = timeline.refusals.get(stream.number);
    if (refusal) return [{ ...stream, refusal }];
    const source = stream.format.encoding === 'RED' ? timeline.streams : [];
    const inside = source.filter(({ carriers, format }) => carriers.has(stream.number) && format.encoding !== 'RED');
    const [largest] = inside.toSorted((a, b) => b.payloadBytes - a.payloadBytes);
    const media = inside.filter(({ clock }) => clock);
    return (media.length > 0 ? media : [largest ?? stream]).map(({ format }) => ({ ...stream, format }));
  });
}

/** What has become of each stored stream. */
export function outcomesOf(
  streams: readonly RtpStream[],
  timeline: Timeline,
  framers: readonly Framer[],
  maxTracks: number,
): Outcome[] {
  const byCarrier = new Map<number, Framer>();
  for (const framer of framers)
    for (const number of framer.stream.carriers) if (!byCarrier.get(number)?.track) byCarrier.set(number, framer);
  return streams.map((stream) => {
    const framer = byCarrier.get(stream.number);
    if (framer?.track) return { stream: stream.number, playsAs: framer.track.number, reason: '' };
    const [carried = stream] = unwrapped([stream], timeline);
    const found = framer?.isRefused
      ? `the file already has ${maxTracks} streams`
      : carried.format.media === 'video'
        ? 'it has no whole keyframe with its parameters'
        : 'it has no whole frame';
    return { stream: stream.number, playsAs: 0, reason: refusalOf(carried) ?? withEvidence(found, stream) };
  });
}

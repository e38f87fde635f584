import type { Correction } from '../event.js';
import type { MediaClock } from '../timing/media-clock.js';
import type { MediaSource } from './source.js';
import type { Timeline } from './timeline.js';

/** Every place where what plays differs from what the timestamps say, in order. */
export function correctionsOf(timeline: Timeline): Correction[] {
  return timeline.sources
    .flatMap((source) => [
      ...[...source.clocks.values()].flatMap((clock) => ofClock(source, clock)),
      ...ofPrograms(source),
    ])
    .sort((a, b) => a.timeMs - b.timeMs);
}

const inMs = (timeUs: number): number => Math.round(timeUs / 1000);

function ofPrograms({ session, ssrc, streams }: MediaSource): Correction[] {
  return [...streams.values()]
    .flatMap(({ transport }) => transport?.clocks ?? [])
    .flatMap(({ adjustments }) => adjustments)
    .map(({ kind, timeUs, sizeUs }) => {
      return { timeMs: Math.max(0, inMs(timeUs)), kind, session, ssrc, amountMs: inMs(sizeUs), speed: null };
    });
}

function ofClock({ session, ssrc, shiftUs, clock: reported }: MediaSource, clock: MediaClock): Correction[] {
  const correction = (
    kind: Correction['kind'],
    timeUs: number,
    sizeUs: number | null,
    speed: number | null,
  ): Correction => ({
    timeMs: Math.max(0, inMs(timeUs + shiftUs)),
    kind,
    session,
    ssrc,
    amountMs: sizeUs === null ? null : inMs(sizeUs),
    speed: speed === null ? null : Number(Math.min(speed, 1e9).toPrecision(7)),
  });
  const { startUs, adjustments, summary } = clock;
  const { stretch, scale, unrealStretch } = summary;
  return [
    ...(scale === 1 && stretch === 1 ? [] : [correction('rate', startUs, null, scale / stretch)]),
    ...(unrealStretch === undefined ? [] : [correction('arrival', startUs, null, 1 / unrealStretch)]),
    ...(inMs(shiftUs) === 0 || clock !== reported ? [] : [correction('sync', startUs, shiftUs, null)]),
    ...adjustments.map(({ kind, timeUs, sizeUs }) => correction(kind, timeUs, sizeUs, null)),
  ];
}

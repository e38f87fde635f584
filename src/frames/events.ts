import { eventOf, gapEvents, presenceEvents } from '../asf-mapping/events.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { largest } from '../collections.js';
import type { RecordingEvent } from '../event.js';
import type { Digit, Timeline } from './timeline.js';

export { eventText, labelOf } from '../asf-mapping/events.js';

/**
 * A digit whose timestamp puts it further than this from its arrival, beyond its sound's delay, has a clock of its
 * own.
 */
const MAX_DIGIT_ERROR_US = 2e6;

/** Who joined and left, and what was dialled, in order. */
export function eventsOf(timeline: Timeline, { commands }: Pick<RecordingMetadata, 'commands'>): RecordingEvent[] {
  const heard = timeline.sources
    .filter(({ isCopy, streams }) => !isCopy && streams.size > 0)
    .map((source) => ({
      source,
      firstUs: Math.min(...[...source.streams.values()].map(({ firstUs }) => firstUs)),
      lastUs: largest(source.streams.values(), ({ lastUs }) => lastUs),
      byeUs: source.byeUs,
    }));
  return [
    ...timeline.digits.map((digit) => ({
      ...eventOf('digit', timeOf(digit), digit.stream.source, digit.digit),
      session: digit.stream.session,
    })),
    ...presenceEvents(
      heard,
      largest(timeline.streams, ({ lastUs }) => lastUs),
    ),
    ...gapEvents(commands),
  ].sort((a, b) => a.timeMs - b.timeMs);
}

/** By the clock of the sound that it came with. */
function timeOf({ stream: { source, format }, timestamp, arrivalUs }: Digit): number {
  const clock = source.clocks.get(format.clockRateHz ?? 0);
  const timeUs = clock?.timeNear(arrivalUs, timestamp);
  if (!clock || timeUs === undefined) return arrivalUs + source.shiftUs;
  const isCredible =
    timeUs >= arrivalUs - clock.maxDelayUs - MAX_DIGIT_ERROR_US &&
    timeUs <= Math.max(clock.endUs, arrivalUs) + MAX_DIGIT_ERROR_US;
  return (isCredible ? timeUs : arrivalUs) + source.shiftUs;
}

import { GAP_COMMAND_TYPE } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { groupBy, largest } from '../collections.js';
import type { RecordingEvent } from '../event.js';
import { formatSsrc } from '../text.js';
import type { MediaSource } from './source.js';
import type { Digit, Timeline } from './timeline.js';

/** Whoever still sends this close to the end has not left. */
const END_US = 2e6;
/**
 * A digit whose timestamp puts it further than this from its arrival, beyond its sound's delay, has a clock of its
 * own.
 */
const MAX_DIGIT_ERROR_US = 2e6;

export function labelOf({ party, sdes, ssrc }: MediaSource): string {
  return party?.label || sdes.get('NAME') || sdes.get('CNAME') || `SSRC ${formatSsrc(ssrc)}`;
}

export function eventText({ kind, text }: RecordingEvent): string {
  return kind === 'digit' ? `DTMF ${text}` : kind === 'gap' ? `Gap: ${text}` : `${text} ${kind}s`;
}

/**
 * Who joined and left, and what was dialled, in order. Sources of one party or CNAME are one participant while they overlap.
 */
export function eventsOf(timeline: Timeline, metadata: RecordingMetadata): RecordingEvent[] {
  const endUs = largest(timeline.streams, ({ lastUs }) => lastUs);
  const event = (
    kind: RecordingEvent['kind'],
    timeUs: number,
    source: MediaSource,
    text = labelOf(source),
  ): RecordingEvent => {
    return { timeMs: Math.max(0, Math.round(timeUs / 1000)), kind, session: source.session, ssrc: source.ssrc, text };
  };
  const events = timeline.digits.map((digit) => event('digit', timeOf(digit), digit.stream.source, digit.digit));
  const heard = timeline.sources.filter(({ isCopy }) => !isCopy);
  for (const sources of groupBy(
    heard,
    (source) => source.party?.place ?? source.sdes.get('CNAME') ?? source,
  ).values()) {
    for (const { source, firstUs, untilUs, saidBye } of staysOf(sources)) {
      events.push(event('join', firstUs, source));
      if (saidBye || untilUs < endUs - END_US) events.push(event('leave', untilUs, source));
    }
  }
  for (const { type, timeMs, command } of metadata.commands) {
    if (type === GAP_COMMAND_TYPE) events.push({ timeMs, kind: 'gap', session: null, ssrc: null, text: command });
  }
  return events.sort((a, b) => a.timeMs - b.timeMs);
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

interface Stay {
  /** The first to join. */
  source: MediaSource;
  firstUs: number;
  untilUs: number;
  saidBye: boolean;
}

function staysOf(sources: readonly MediaSource[]): Stay[] {
  const stays: Stay[] = [];
  for (const source of sources) {
    const { byeUs, streams } = source;
    const firstUs = Math.min(...[...streams.values()].map((stream) => stream.firstUs));
    if (firstUs === Infinity) continue;
    const lastUs = largest(streams.values(), (stream) => stream.lastUs);
    const saidBye = byeUs !== undefined && byeUs >= lastUs - END_US;
    const untilUs = Math.max(lastUs, saidBye ? byeUs : 0);
    const stay = stays.at(-1);
    if (!stay || firstUs > stay.untilUs + END_US) stays.push({ source, firstUs, untilUs, saidBye });
    else if (untilUs >= stay.untilUs) Object.assign(stay, { untilUs, saidBye });
  }
  return stays;
}

import { groupBy, largest } from '../collections.js';
import type { RecordingEvent } from '../event.js';
import type { Catalog } from '../recording/catalog.js';
import { GAP_COMMAND_TYPE } from '../recording/format.js';
import type { RtpStream } from '../recording/streams.js';
import { formatSsrc } from '../text.js';
import type { StreamHistory } from './history.js';
import type { Timeline } from './timeline.js';

/** Whoever still sends this close to the end has not left. */
const END_US = 2e6;

export function labelOf(catalog: Catalog, { number, ssrc }: RtpStream): string {
  const sdes = catalog.sdes(number);
  return sdes.get('NAME') || sdes.get('CNAME') || `SSRC ${formatSsrc(ssrc)}`;
}

export function eventText({ kind, text }: RecordingEvent): string {
  return kind === 'digit' ? `DTMF ${text}` : kind === 'gap' ? `Gap: ${text}` : `${text} ${kind}s`;
}

/** Who joined and left, and what was dialled, in order. Sources with one CNAME are one participant while they overlap. */
export function eventsOf(timeline: Timeline, catalog: Catalog): RecordingEvent[] {
  const histories = [...timeline.streams.values()];
  const endUs = largest(histories, ({ lastUs }) => lastUs);
  const event = (
    kind: RecordingEvent['kind'],
    timeUs: number,
    { stream }: StreamHistory,
    text = labelOf(catalog, stream),
  ): RecordingEvent => {
    return { timeMs: Math.max(0, Math.round(timeUs / 1000)), kind, session: stream.session, ssrc: stream.ssrc, text };
  };
  const events = timeline.digits.map(({ history, digit, timestamp, arrivalUs }) =>
    event('digit', timeline.timeOf(history, timestamp, arrivalUs) - timeline.leadUs, history, digit),
  );
  for (const streams of groupBy(
    histories,
    ({ stream, source }) => catalog.sdes(stream.number).get('CNAME') ?? source,
  ).values()) {
    for (const { first, untilUs, saidBye } of staysOf(streams)) {
      events.push(event('join', first.firstUs, first));
      if (saidBye || untilUs < endUs - END_US) events.push(event('leave', untilUs, first));
    }
  }
  for (const { type, timeMs, command } of catalog.commands) {
    if (type === GAP_COMMAND_TYPE) events.push({ timeMs, kind: 'gap', session: null, ssrc: null, text: command });
  }
  return events.sort((a, b) => a.timeMs - b.timeMs);
}

interface Stay {
  first: StreamHistory;
  untilUs: number;
  saidBye: boolean;
}

function staysOf(streams: readonly StreamHistory[]): Stay[] {
  const stays: Stay[] = [];
  for (const [{ byeUs }, own] of groupBy(streams, ({ source }) => source)) {
    const first = own[0] as StreamHistory;
    const lastUs = largest(own, (stream) => stream.lastUs);
    const saidBye = byeUs !== undefined && byeUs >= lastUs - END_US;
    const untilUs = Math.max(lastUs, saidBye ? byeUs : 0);
    const stay = stays.at(-1);
    if (!stay || first.firstUs > stay.untilUs + END_US) stays.push({ first, untilUs, saidBye });
    else if (untilUs >= stay.untilUs) Object.assign(stay, { untilUs, saidBye });
  }
  return stays;
}

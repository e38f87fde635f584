import type { SourceReport, StreamReport } from '../../src/inspect/report.js';
import type { DetailedReport } from '../http/reader-worker.js';
import { partyName, roleOf } from './calls/parties.js';
import { ssrcName } from './format.js';

export interface Participant {
  name: string;
  /** The participant's position in the list, which decides its colour. */
  index: number;
  sources: SourceReport[];
  streams: StreamReport[];
}

interface SourceId {
  session: number | null;
  ssrc: number | null;
  collision?: number;
}

export const sourceKey = ({ session, ssrc, collision = 0 }: SourceId): string => `${session} ${ssrc} ${collision}`;

/** The sources of one party to a call, or else those with one CNAME, are one participant. The map is by `sourceKey`. */
export function participantsOf(report: DetailedReport): Map<string, Participant> {
  const { sources, streams } = report;
  const [byCname, bySource] = [new Map<string, Participant>(), new Map<string, Participant>()];
  // The caller comes first, whoever spoke first.
  const placeOf = (source: SourceReport): number => source.party ?? Number.MAX_SAFE_INTEGER;
  for (const source of sources.toSorted((a, b) => placeOf(a) - placeOf(b))) {
    const { NAME, CNAME } = source.sdes;
    const party = source.party;
    const key = party !== undefined ? `party ${party}` : CNAME ? `=${CNAME}` : sourceKey(source);
    const participant = byCname.get(key) ?? {
      name: CNAME || ssrcName(source.ssrc),
      index: byCname.size,
      sources: [],
      streams: [],
    };
    participant.name =
      party === undefined ? NAME || participant.name : partyName(report.call?.parties[party]) || roleOf(party);
    participant.sources.push(source);
    byCname.set(key, participant);
    bySource.set(sourceKey(source), participant);
  }
  for (const stream of streams) bySource.get(sourceKey(stream))?.streams.push(stream);
  return bySource;
}

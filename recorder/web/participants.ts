import type { SourceReport, StreamReport } from '../../src/inspect/report.js';
import type { DetailedReport } from '../http/reader-worker.js';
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

/** Sources with one CNAME are one participant. The map is by `sourceKey`. */
export function participantsOf({ sources, streams }: DetailedReport): Map<string, Participant> {
  const [byCname, bySource] = [new Map<string, Participant>(), new Map<string, Participant>()];
  for (const source of sources) {
    const { NAME, CNAME } = source.sdes;
    const key = CNAME ? `=${CNAME}` : sourceKey(source);
    const participant = byCname.get(key) ?? {
      name: CNAME || ssrcName(source.ssrc),
      index: byCname.size,
      sources: [],
      streams: [],
    };
    participant.name = NAME || participant.name;
    participant.sources.push(source);
    byCname.set(key, participant);
    bySource.set(sourceKey(source), participant);
  }
  for (const stream of streams) bySource.get(sourceKey(stream))?.streams.push(stream);
  return bySource;
}

/** Calls in the API and the metrics. The field names are stable; new ones may be added. */
import type { CallEvent, Party } from '../../src/call.js';
import type { SourceStatus, Totals } from '../input/totals.js';

export interface CallStatus extends Totals {
  /** The Call-ID. */
  id: string;
  /** The name of the feed that it came by. */
  session: string;
  /** The caller, the callee, and then whoever joined. */
  parties: Party[];
  /** In ISO 8601. */
  startedAt: string;
  events: CallEvent[];
  paused: boolean;
  /** The `.part` file, under the directory. Null until the first RTP packet. */
  file: string | null;
  queuedBytes: number;
  /** Set while its packets are being lost. */
  error: string | null;
  sources: SourceStatus[];
}

/** All of a feed's calls since it was added. */
export interface FeedStatus extends Totals {
  name: string;
  /** In progress. */
  calls: number;
  begun: number;
  refused: number;
  /** Ended with no RTP. */
  empty: number;
  queuedBytes: number;
}

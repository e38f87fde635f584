/** A session's status in the API. The field names are stable; new ones may be added. */

import type { SourceStatus, Totals } from '../input/totals.js';

export type { SourceStatus };

/**
 * `listening` has no file open, since no packet has come. A session is `failed` while it cannot receive, while packets
 * are being lost, and while a source that was sending has stopped. It records what it can meanwhile.
 */
export type SessionState = 'starting' | 'scheduled' | 'listening' | 'recording' | 'failed' | 'stopped' | 'ended';

export interface SessionStatus extends Totals {
  name: string;
  /** With no password. */
  source: string;
  state: SessionState;
  /** Set while it is `failed`. */
  error: string | null;
  /** Set while a source that should send does not, whether or not it ever has. */
  silence: string | null;
  /** When the last RTP packet came, in ISO 8601. */
  lastPacketAt: string | null;
  /** Set while it is `scheduled`, in ISO 8601. */
  startsAt: string | null;
  /** The `.part` file, under the directory. */
  file: string | null;
  queuedBytes: number;
  sources: SourceStatus[];
}

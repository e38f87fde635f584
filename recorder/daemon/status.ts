/** A session's status in the API. The field names are stable; new ones may be added. */

import type { Counts } from '../../src/asf-mapping/format.js';
import { sum } from '../../src/collections.js';
import type { LiveSource } from '../../src/ingest/live.js';
import { formatName } from '../../src/sdp/payload-format.js';
import { bytesToText } from '../../src/text.js';

/** `listening` has no file open, since no packet has come. */
export type SessionState = 'starting' | 'scheduled' | 'listening' | 'recording' | 'failed' | 'stopped' | 'ended';

export interface SourceStatus {
  session: number;
  ssrc: number;
  /** The source's SDES NAME, or else its CNAME. */
  name: string | null;
  codecs: string[];
  packets: number;
  bytes: number;
  lost: number;
  jitterMs: number;
  idleMs: number;
}

/** Since the session was added. */
export interface Totals {
  packets: number;
  bytes: number;
  lost: number;
  skipped: Counts;
}

export interface SessionStatus extends Totals {
  name: string;
  /** With no password. */
  source: string;
  state: SessionState;
  /** Set while it is `failed`. */
  error: string | null;
  /** Set while it is `scheduled`, in ISO 8601. */
  startsAt: string | null;
  /** The `.part` file, under the directory. */
  file: string | null;
  queuedBytes: number;
  sources: SourceStatus[];
}

export function sourceStatus(
  { session, ssrc, sdes, streams, sequence, jitter, lastSeenUs }: LiveSource,
  nowUs: number,
): SourceStatus {
  const name = sdes.get('NAME') ?? sdes.get('CNAME');
  return {
    session: session.index,
    ssrc,
    name: name ? bytesToText(name) : null,
    codecs: [...streams.values()].map(({ format }) => formatName(format)),
    packets: sum(streams.values(), ({ packets }) => packets),
    bytes: sum(streams.values(), ({ bytes }) => bytes),
    lost: sequence.lost,
    jitterMs: Math.round(jitter.currentUs) / 1000,
    idleMs: Math.max(0, Math.round((nowUs - lastSeenUs) / 1000)),
  };
}

export function addTotals(totals: Totals, sources: readonly SourceStatus[], counts: Counts = {}): Totals {
  const skipped = { ...totals.skipped };
  for (const [name, count] of Object.entries(counts) as [keyof Counts, number][])
    skipped[name] = (skipped[name] ?? 0) + count;
  const add = (name: 'packets' | 'bytes' | 'lost'): number => totals[name] + sum(sources, (source) => source[name]);
  return { packets: add('packets'), bytes: add('bytes'), lost: add('lost'), skipped };
}

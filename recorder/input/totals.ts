/** What has been received, as the API shows it for sessions and calls. The field names are stable. */
import type { Counts } from '../../src/asf-mapping/format.js';
import type { LiveSource } from '../../src/ingest/live.js';
import { formatName } from '../../src/sdp/payload-format.js';
import { bytesToText } from '../../src/text.js';

export interface SourceStatus {
  session: number;
  ssrc: number;
  /** Present if other senders use the SSRC too: from 1, for each but the first. */
  collision?: number;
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

export function sourceStatus(
  { session, ssrc, collision, sdes, streams, packets, bytes, sequence, jitter, lastSeenUs }: LiveSource,
  nowUs: number,
): SourceStatus {
  const name = sdes.get('NAME') ?? sdes.get('CNAME');
  return {
    session: session.index,
    ssrc,
    ...(collision > 0 && { collision }),
    name: name ? bytesToText(name) : null,
    codecs: [...streams.values()].map(({ format }) => formatName(format)),
    packets,
    bytes,
    lost: sequence.lost,
    jitterMs: Math.round(jitter.currentUs) / 1000,
    idleMs: Math.max(0, Math.round((nowUs - lastSeenUs) / 1000)),
  };
}

export const NO_TOTALS: Readonly<Totals & { sources?: never }> = { packets: 0, bytes: 0, lost: 0, skipped: {} };

export function addTotals(...parts: (Totals | SourceStatus)[]): Totals {
  const totals: Totals = { ...NO_TOTALS, skipped: {} };
  for (const part of parts) {
    for (const name of ['packets', 'bytes', 'lost'] as const) totals[name] += part[name];
    for (const [name, count] of Object.entries('skipped' in part ? part.skipped : {}) as [keyof Counts, number][])
      totals.skipped[name] = (totals.skipped[name] ?? 0) + count;
  }
  return totals;
}

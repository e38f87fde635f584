import type { DamagedSpan, VerifyReport } from '../../../src/inspect/verify/report.js';
import { formatBytes, formatDuration } from '../../settings/units.js';
import { facts, section, table } from '../terminal.js';

const CHECKSUMS: Record<VerifyReport['checksums'], string> = {
  present: 'CRC-32, over every byte',
  lost: 'lost: it was written with checksums, and they cannot be found',
  none: 'it has no checksums, so only its structure is checked',
};

/** `repaired` is where the file has been restored to. */
export function showVerification(path: string, report: VerifyReport, repaired: string | undefined): string[] {
  const { ok, parityBytes, damage } = report;
  const parity = `${formatBytes(parityBytes)}, for a burst of up to ${formatBytes(report.burstBytes)}`;
  const rows = damage.map((span) => [`${span.start}-${span.end}`, span.part, timesOf(span), span.cause]);
  const advice = !ok && report.repairable ? ['', '"asfrec verify --repair -o FILE" restores it'] : [];
  return [
    `${path}: ${ok ? 'OK' : 'DAMAGED'}`,
    ...facts([
      ['Format', `${report.format}, ${formatBytes(report.bytes)}`],
      ['Checksums', CHECKSUMS[report.checksums]],
      ['Parity', parityBytes > 0 ? parity : undefined],
      ['Packets', report.packets?.toString()],
      ['SHA-256', report.sha256],
      ...report.warnings.map((warning) => ['Warning', warning] as const),
    ]),
    ...section('Damage', rows.length > 0 ? table(['Bytes', 'Part', 'Time', 'Cause'], rows) : []),
    ...(repaired === undefined ? advice : ['', `${repaired}: restored byte for byte`]),
  ];
}

function timesOf({ startMs, endMs }: DamagedSpan): string {
  if (startMs === null) return endMs === null ? '-' : `until ${formatDuration(endMs)}`;
  return endMs === null ? `from ${formatDuration(startMs)}` : `${formatDuration(startMs)} to ${formatDuration(endMs)}`;
}

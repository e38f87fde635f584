/** What can be checked in a file that has no checksums: that its objects and packets add up. */
import { requireAsf } from '../../asf/kind.js';
import { extentsFrom } from '../../asf/objects.js';
import { openPlayable } from '../../asf/playable/file.js';
import { FILE_FLAG, isProtected } from '../../asf/playable/header.js';
import { scanPackets } from '../../asf/playable/scan.js';
import { isError } from '../../errors.js';
import { INTEGRITY_ID, isMarked } from '../../integrity/layout.js';
import type { ByteSource } from '../../io/store.js';
import { DraftFile } from '../../reader/draft-file.js';
import { summarize } from '../../reader/draft-summary.js';
import { ReplayMap } from '../../replay-map/source.js';
import { counted } from '../../text.js';
import { digestOf, historyOf } from './digest.js';
import type { DamagedSpan, VerifyReport } from './report.js';

export const NO_REPLAY = 'it has no replay map: its frames play, but it holds no RTP to replay or export';

type Progress = ((done: number) => void) | undefined;

export async function verifyStructure(source: ByteSource, onProgress: Progress): Promise<VerifyReport> {
  const report: VerifyReport = {
    ok: true,
    format: await requireAsf(source),
    bytes: source.size,
    checksums: 'none',
    parityBytes: 0,
    burstBytes: 0,
    damage: [],
    repairable: false,
    packets: null,
    sha256: null,
    warnings: [],
  };
  try {
    await (report.format === 'draft' ? checkDraft : checkPlayable)(source, report, onProgress);
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    report.damage.push(span('header', 0, source.size, error.message));
  }
  if (report.checksums === 'lost' && report.damage.length === 0)
    report.damage.push(span('checksums', source.size, source.size, 'they cannot be found'));
  return { ...report, ok: report.damage.length === 0 };
}

function span(part: DamagedSpan['part'], start: number, end: number, cause: string): DamagedSpan {
  return { start, end, part, startMs: null, endMs: null, cause };
}

/** The objects must fill the file. */
async function checkObjects(source: ByteSource, report: VerifyReport): Promise<void> {
  const objects = await extentsFrom(source, 0);
  const { position = 0, size = 0 } = objects.at(-1) ?? {};
  if (objects.some(({ id }) => id === INTEGRITY_ID)) report.checksums = 'lost';
  if (position + size < source.size)
    report.damage.push(span('end', position + size, source.size, 'it is not a whole object: cut off or overwritten'));
}

async function checkDraft(source: ByteSource, report: VerifyReport, onProgress: Progress): Promise<void> {
  const draft = await DraftFile.open(source, true);
  if (draft.isLive) {
    report.format = 'live';
    const { damage } = await summarize(draft);
    if (damage) report.damage.push(span('data', draft.data.end, draft.data.end + damage.unreadBytes, damage.cause));
  }
  // A damaged header also reads as live, but the data of a file that is being recorded has no size.
  if (!draft.isLive || (await extentsFrom(source, 0)).length > 1) await checkObjects(source, report);
  await checkPackets(draft, report, onProgress);
}

async function checkPackets(draft: DraftFile, report: VerifyReport, onProgress: Progress): Promise<void> {
  const { metadata, isLive } = draft;
  if (!isLive && metadata.own('checksums') !== undefined) report.checksums = 'lost';
  const { packets, units, sha256, gaps } = await digestOf(draft, onProgress);
  const { totalUnits = 0 } = metadata.file ?? {};
  // In a playable file the gaps' places are those in the draft file that its map encodes.
  const placeOf = (start: number, end: number): [DamagedSpan['part'], number, number] =>
    report.format === 'playable' ? ['replay map', 0, report.bytes] : ['data', start, end];
  for (const { start, end, startMs = 0, endMs, cause = 'it cannot be decoded' } of gaps)
    report.damage.push({ ...span(...placeOf(start, end), cause), startMs, endMs });
  const isWhole = gaps.length === 0 && (metadata.version === 0 || Math.min(units, 2 ** 32 - 1) === totalUnits);
  if (gaps.length === 0 && !isWhole) {
    const cause = `it has ${counted(units, 'Data Unit')}, and its header says ${totalUnits}`;
    report.damage.push(span(...placeOf(draft.data.start, draft.data.end), cause));
  }
  report.packets = packets;
  report.sha256 = isWhole && packets > 0 ? sha256 : null;
  report.warnings.push(...historyOf(draft));
}

async function checkPlayable(source: ByteSource, report: VerifyReport, onProgress: Progress): Promise<void> {
  const file = await openPlayable(source);
  const { header, properties, dataStart, dataEnd = source.size } = file;
  if (isMarked(header)) report.checksums = 'lost';
  const scan = await scanPackets(file);
  if (properties.flags & FILE_FLAG.broadcast) {
    report.warnings.push('its Broadcast flag is set, so its size cannot be checked');
  } else if (Math.max(properties.fileBytes, dataEnd) > source.size) {
    const cut = span('end', source.size, Math.max(properties.fileBytes, dataEnd), 'it is cut off');
    report.damage.push({ ...cut, startMs: dataEnd > source.size ? scan.sendMs : null });
  } else {
    await checkObjects(source, report);
  }
  const faults = [
    scan.damagedPackets > 0 && `${counted(scan.damagedPackets, 'packet')} cannot be read`,
    scan.rebuiltPackets > 0 &&
      `"asfrec finalize" rebuilds ${counted(scan.rebuiltPackets, 'packet')} from parity packets`,
    scan.damagedCycles > 0 && `the parity packet does not match in ${counted(scan.damagedCycles, 'cycle')}`,
    scan.damage?.cause,
  ];
  for (const cause of faults)
    if (cause) report.damage.push(span('data', dataStart, Math.min(dataEnd, source.size), cause));

  const map = await ReplayMap.open(file);
  if (!map?.size) {
    report.warnings.push(isProtected(header) ? 'it is protected by DRM' : NO_REPLAY);
    return;
  }
  if (!map.isWhole)
    report.warnings.push(
      'its replay map is cut off: it plays, and "asfrec finalize --format draft" saves the packets that the map still covers',
    );
  await checkPackets(await DraftFile.open(map, true), report, onProgress);
}

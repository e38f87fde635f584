/** Checks a file against its checksums, or else its structure. */
import { readPacket } from '../../asf/playable/packet-reader.js';
import { isError } from '../../errors.js';
import { CheckedSource } from '../../integrity/checked-source.js';
import type { Layout } from '../../integrity/layout.js';
import { canRestore, findDamage } from '../../integrity/scan.js';
import { Cursor } from '../../io/cursor.js';
import { type ByteRange, unlessHole } from '../../io/damage.js';
import type { ByteSource } from '../../io/store.js';
import { draftIn, openChecked } from '../../reader/checked.js';
import type { Gap } from '../../reader/gaps.js';
import { digestOf, historyOf } from './digest.js';
import type { DamagedSpan, VerifyReport } from './report.js';
import { NO_REPLAY, verifyStructure } from './structure.js';

/** The share of the work that the CRCs take. */
const SCAN_SHARE = 0.2;
const NO_RTP = "it holds frames in the draft's own media types, and no RTP to replay or export";

export interface Verified {
  report: VerifyReport;
  /** For `restore`. */
  layout: Layout | undefined;
}

export async function verify(source: ByteSource, onProgress?: (done: number) => void): Promise<Verified> {
  // The packets are read as they are, since it is the gaps in them that give the damage its times.
  const checked = await openChecked(source, 'headers', true);
  if (!checked) return { report: await verifyStructure(source, onProgress), layout: undefined };
  const { layout } = checked;
  const { packetBytes, parityBytes } = layout.descriptor;
  const spans = await findDamage(source, layout, (done) => onProgress?.(SCAN_SHARE * done));
  const found = await readPackets(checked, (done) => onProgress?.(SCAN_SHARE + (1 - SCAN_SHARE) * done));
  const { gaps } = found;
  const { packets, sha256, warnings } =
    gaps.length > 0 && parityBytes > 0 ? await readPackets(new CheckedSource(source, layout, 'all')) : found;
  const damage: DamagedSpan[] = [];
  for (const span of spans) damage.push(await describe(span, checked, gaps));
  // A file can be sealed with a fault in it, if that came from a file that had no checksums.
  for (const { start, end, startMs = 0, endMs, cause } of spans.length === 0 ? gaps : [])
    damage.push({ start, end, part: 'data', startMs, endMs, cause: cause ?? 'it cannot be read' });
  const report: VerifyReport = {
    ok: damage.length === 0,
    format: packetBytes > 0 ? 'playable' : 'draft',
    bytes: source.size,
    checksums: 'present',
    parityBytes,
    burstBytes: layout.burstBytes,
    damage,
    repairable: damage.length === spans.length && (await canRestore(source, layout, spans)),
    packets,
    sha256: layout.descriptor.dataEnd <= source.size ? sha256 : null,
    warnings,
  };
  return { report, layout };
}

async function readPackets(
  source: CheckedSource,
  onProgress?: (done: number) => void,
): Promise<Pick<VerifyReport, 'packets' | 'sha256' | 'warnings'> & { gaps: Gap[] }> {
  const none = { packets: null, sha256: null, gaps: [] };
  try {
    const opened = await draftIn(source);
    if (!opened) return { ...none, warnings: [NO_REPLAY] };
    const { packets, sha256, gaps } = await digestOf(opened.draft, onProgress);
    const [{ file, version, rtpStreams }, warnings] = [opened.draft.metadata, historyOf(opened.draft)];
    if (file && version === 0 && rtpStreams.length === 0) return { ...none, gaps, warnings: [NO_RTP, ...warnings] };
    return { packets, sha256: gaps.length === 0 ? sha256 : null, gaps, warnings };
  } catch (error) {
    if (!isError(error, 'DAMAGED')) throw error;
    return { ...none, warnings: [`its packets cannot be read: ${error.message}`] };
  }
}

async function describe(span: ByteRange, source: CheckedSource, gaps: readonly Gap[]): Promise<DamagedSpan> {
  const { start, end } = span;
  const { packetBytes, fileBytes } = source.layout.descriptor;
  if (start >= Math.min(source.raw.size, fileBytes)) {
    const cause = end > fileBytes ? 'bytes were added' : 'it is cut off';
    return { ...span, part: 'end', startMs: null, endMs: null, cause };
  }
  const part = partAt(source.layout, start);
  const own = gaps.filter((gap) =>
    packetBytes > 0
      ? [...gap.origins].some((origin) => origin >= start && origin < end)
      : gap.start < end && gap.end > start,
  );
  const [startMs, endMs] =
    own.length === 0 && part === 'data' && packetBytes > 0
      ? await timesAround(span, source)
      : [own[0]?.startMs, own.at(-1)?.endMs];
  const known = (timeMs: number | undefined): number | null => (Number.isFinite(timeMs) ? (timeMs as number) : null);
  return { ...span, part, startMs: known(startMs), endMs: known(endMs), cause: 'it does not match its checksum' };
}

function partAt({ descriptor, object, parity }: Layout, position: number): DamagedSpan['part'] {
  const { dataStart, dataEnd, mapHeadEnd } = descriptor;
  if (position >= parity.start && position < parity.end) return 'parity';
  if (position >= object.start && position < object.end) return 'checksums';
  if (position < dataEnd) return position < dataStart ? 'header' : 'data';
  return position < object.start && mapHeadEnd > dataEnd ? 'replay map' : 'index';
}

/** For bytes that only players read, such as a mix: the Send Times of the data packets on either side. */
async function timesAround({ start, end }: ByteRange, source: CheckedSource): Promise<(number | undefined)[]> {
  const { dataStart, dataEnd, packetBytes } = source.layout.descriptor;
  const timeOf = async (number: number): Promise<number | undefined> => {
    const position = dataStart + number * packetBytes;
    if (number < 0 || position >= dataEnd) return number < 0 ? 0 : undefined;
    const bytes = await source.read(position, packetBytes).catch(unlessHole);
    try {
      return bytes && readPacket(new Cursor(bytes))?.sendTimeMs;
    } catch (error) {
      if (!isError(error, 'DAMAGED')) throw error;
      return undefined;
    }
  };
  const [first, last] = [Math.floor((start - dataStart) / packetBytes), Math.ceil((end - dataStart) / packetBytes)];
  return [await timeOf(first - 1), await timeOf(last)];
}

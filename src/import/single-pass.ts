/**
 * Imports a capture in one pass where it can. The plan needs the whole capture, but the start of one often gives the
 * same plan. So the scan also records by that plan, and the capture is read again only if the plan turns out to differ.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Counts } from '../asf-mapping/format.js';
import type { ByteSource } from '../io/store.js';
import { LIMITS } from '../limits.js';
import type { Datagram } from '../pcap/datagram.js';
import { readCapture } from '../pcap/reader.js';
import type { SessionDescription } from '../sdp/description.js';
import type { FlowChoice } from './flows.js';
import { Importer, type ImportOptions, importCapture } from './import.js';
import type { Plan } from './plan.js';
import { type CaptureScan, Scanner, scanCapture } from './scan.js';

/** The start of a capture: 8 s of video at 4 Mbit/s, by when its RTCP has shown up too. */
const START_BYTES = 4 * 1024 * 1024;

export interface ScannedImport {
  scan: CaptureScan;
  /** Finishes the files and returns what was left out, as `importCapture` does. It must be called, and only once. */
  complete(onProgress?: (done: number) => void): Promise<Counts>;
}

/** No file is finished before `complete` is called. */
export async function scanAndImport(
  source: ByteSource,
  choice: FlowChoice,
  given: SessionDescription | undefined,
  options: ImportOptions,
): Promise<ScannedImport> {
  const byReadingAgain = (scan: CaptureScan): ScannedImport => ({
    scan,
    complete: (onProgress) => importCapture(source, scan, { ...options, onProgress }),
  });
  const first = await scanCapture(startOf(source), choice, given);
  if (source.size <= START_BYTES) return byReadingAgain(first);

  const { kind } = first;
  const scanner = new Scanner(kind, choice, given);
  let importer = first.sessions.length <= LIMITS.sessions ? new Importer(first, options) : undefined;
  const abandon = async (): Promise<void> => {
    await importer?.clear();
    importer = undefined;
  };
  const add = (datagram: Datagram): void => {
    scanner.add(datagram);
    if (importer && importer.partCount <= 1) importer.add(datagram);
  };
  // The plan is checked each time the bytes read have doubled, so that little is spent on a wrong one.
  let checkAt = (2 * START_BYTES) / source.size;
  const afterChunk = async (done: number): Promise<void> => {
    // A second file would finish the first, which cannot be undone.
    if (importer && importer.partCount > 1) await abandon();
    if (importer && done >= checkAt) {
      checkAt *= 2;
      if (!isSamePlan(first, scanner.plan())) await abandon();
    }
    await importer?.write();
    options.onProgress?.(done);
  };
  try {
    const read = await readCapture(source, kind, add, afterChunk);
    const scan = { ...scanner.end(), ...read, kind, choice };
    const ready = importer;
    if (ready && ready.partCount <= 1 && isSamePlan(first, scan))
      return { scan, complete: () => ready.end(scan.call).finally(abandon) };
    await abandon();
    return byReadingAgain(scan);
  } catch (error) {
    await abandon();
    throw error;
  }
}

function startOf(source: ByteSource): ByteSource {
  const size = Math.min(source.size, START_BYTES);
  return { size, read: (position, length, spare) => source.read(position, Math.min(length, size - position), spare) };
}

function isSamePlan(a: Plan, b: Plan): boolean {
  return isDeepStrictEqual(
    [a.description, a.sessions, a.routes, a.speakers],
    [b.description, b.sessions, b.routes, b.speakers],
  );
}

/** Where files lie on a playlist's timeline. */
import { formatEndpoint } from '../address.js';
import type { StoredSession } from '../asf-mapping/records.js';
import { entry, firstIndex } from '../collections.js';
import type { RecordingInfo } from './playlist.js';

/** How far a recorder's clock has drifted from the playlist's at a time of its file. */
export interface DriftPoint {
  ownUs: number;
  driftUs: number;
}

export interface Position {
  offsetUs: number;
  /** In the order of time. Empty for the recorder whose clock the playlist follows. */
  drift: readonly DriftPoint[];
}

/** Sessions of different files that have one key are one session of the playlist. */
export interface KeyedSession {
  key: string;
  session: StoredSession;
}

export interface PlacedFile extends Position {
  info: RecordingInfo;
  /** The files of one copy follow one another. Where copies have the same packet, the lowest's is kept. */
  copy: number;
  sessions: KeyedSession[];
}

/** Files that are placed as one: a single file, or the copies of a session. */
export interface Block extends Pick<RecordingInfo, 'run' | 'startUs' | 'durationMs'> {
  /** With offsets from the block's start, in their order. */
  files: PlacedFile[];
}

/** How far a file's duration may reach beyond its last packet. */
const MAX_LAST_FRAME_US = 2e6;

/** Whether the end of a file overlaps the next by more than its last frame's duration. */
export function isRealOverlap(overlapUs: number, durationMs: number): boolean {
  return overlapUs > Math.min(MAX_LAST_FRAME_US, 500 * durationMs);
}

/** The playlist's time for a time of a file. */
export function playlistUs({ offsetUs, drift }: Position, ownUs: number): number {
  if (drift.length === 0) return ownUs + offsetUs;
  const next = firstIndex(drift, (point) => point.ownUs > ownUs);
  const from = drift[Math.max(0, next - 1)] as DriftPoint;
  const to = drift[next] ?? from;
  const share = to === from ? 0 : (ownUs - from.ownUs) / (to.ownUs - from.ownUs);
  return ownUs + offsetUs + Math.round(from.driftUs + share * (to.driftUs - from.driftUs));
}

export function endUsOf(file: Position & { info: RecordingInfo }): number {
  return playlistUs(file, 1000 * file.info.durationMs);
}

export function keyedSessions({ sessions }: RecordingInfo): KeyedSession[] {
  // A call has a new session on the same port when another party takes the port over.
  const uses = new Map<string, number>();
  return sessions.map((session) => {
    const place = formatEndpoint(session.rtp);
    uses.set(place, (uses.get(place) ?? 0) + 1);
    return { key: `${place} ${uses.get(place)}`, session };
  });
}

export function blockOf(info: RecordingInfo): Block {
  const { run, startUs, durationMs } = info;
  return {
    run,
    startUs,
    durationMs,
    files: [{ info, offsetUs: 0, drift: [], copy: 0, sessions: keyedSessions(info) }],
  };
}

/** Segments of one run are placed by its own clock, so a step of the wall clock between them moves nothing. */
export function place(blocks: readonly Block[]): PlacedFile[] {
  const zeros = new Map<string, number>();
  const byRun = blocks.toSorted((a, b) => (a.run?.startUs ?? 0) - (b.run?.startUs ?? 0));
  const timed = byRun.map((block) => {
    const { run, startUs } = block;
    return { block, timeUs: run ? entry(zeros, run.id, () => startUs - run.startUs) + run.startUs : startUs };
  });
  timed.sort((a, b) => a.timeUs - b.timeUs);
  let shiftUs = -(timed[0]?.timeUs ?? 0);
  return timed.flatMap(({ block, timeUs }, i) => {
    const before = timed[i - 1];
    // Overlapping files from different runs are played one after the other.
    if (before && (!block.run || block.run.id !== before.block.run?.id)) {
      const overlapUs = before.timeUs + 1000 * before.block.durationMs - timeUs;
      if (isRealOverlap(overlapUs, before.block.durationMs)) shiftUs += overlapUs;
    }
    return block.files.map((file) => ({ ...file, offsetUs: file.offsetUs + timeUs + shiftUs }));
  });
}

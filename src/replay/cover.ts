/** Chooses among several recorders' copies of a session by the wall clock, without reading a packet. */
import { groupBy, largest } from '../collections.js';
import { type Block, endUsOf, type KeyedSession, type PlacedFile } from './placement.js';
import type { RecordingInfo } from './playlist.js';

/** A recorder's next segment is kept to if it starts within this time, even though another copy has no break at all. */
const MAX_BREAK_US = 500_000;
/** Another recorder's file is not changed to for less than this. Clocks differ by about as much. */
const MIN_GAIN_US = 50_000;

const wallEndUs = ({ startUs, durationMs }: RecordingInfo): number => startUs + 1000 * durationMs;

export const isOneRun = (a: RecordingInfo, b: RecordingInfo): boolean => a.run !== undefined && a.run.id === b.run?.id;

function choose(infos: readonly RecordingInfo[]): RecordingInfo[] {
  const sorted = infos.toSorted((a, b) => a.startUs - b.startUs);
  const successors = new Map<RecordingInfo | undefined, RecordingInfo | undefined>();
  for (const [id, run] of groupBy(sorted, (info) => info.run?.id))
    if (id !== undefined) for (const [i, info] of run.entries()) successors.set(info, run[i + 1]);
  const chosen: RecordingInfo[] = [];
  // Of the files that have started by `endUs`, the one that goes on for longest.
  let longest: RecordingInfo | undefined;
  for (let started = 0, endUs = -Infinity; ; ) {
    for (let info = sorted[started]; info && info.startUs <= endUs; info = sorted[++started])
      if (!longest || wallEndUs(info) > wallEndUs(longest)) longest = info;
    let next = successors.get(chosen.at(-1));
    if (!next || next.startUs > endUs + MAX_BREAK_US)
      next = longest && wallEndUs(longest) > endUs + MIN_GAIN_US ? longest : sorted[started];
    if (!next) return chosen;
    chosen.push(next);
    endUs = Math.max(endUs, wallEndUs(next));
  }
}

/** Each recorder may have received on ports of its own, so sessions are paired by their media and their order. */
function sessionsByMedia({ sessions }: RecordingInfo): KeyedSession[] {
  const counts = new Map<string, number>();
  return sessions.map((session) => {
    const count = (counts.get(session.media) ?? 0) + 1;
    counts.set(session.media, count);
    return { key: `${session.media} ${count}`, session };
  });
}

/**
 * Files that cover all the time that any does, in the order in which they take over. They overlap only where the
 * recorder changes. Calls overlap without being copies, so they have no cover.
 */
export function coverOf(infos: readonly RecordingInfo[]): Block | undefined {
  if (infos.some(({ call }) => call)) return undefined;
  const files: PlacedFile[] = [];
  for (const info of choose(infos)) {
    const { info: before = info, offsetUs = 0 } = files.at(-1) ?? {};
    const stepUs = isOneRun(before, info)
      ? (info.run?.startUs ?? 0) - (before.run?.startUs ?? 0)
      : info.startUs - before.startUs;
    files.push({ info, offsetUs: offsetUs + stepUs, drift: [], copy: 0, sessions: sessionsByMedia(info) });
  }
  return { run: undefined, startUs: files[0]?.info.startUs ?? 0, durationMs: largest(files, endUsOf) / 1000, files };
}

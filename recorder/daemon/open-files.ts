import { readFile } from 'node:fs/promises';
import { sum } from '../../src/collections.js';
import { type CallFeedSpec, mostCalls } from '../config/call-feeds.js';
import { bindingsOfSpec } from '../config/clashes.js';
import type { SessionSpec } from '../config/schema.js';

/** For Node itself, for finalizing and commands, and for a few clients of the servers. */
const BASE_FILES = 96;
const FILES_PER_WORKER = 8;
/** A cut opens the next file before the last is closed. */
const PARTS_PER_SESSION = 2;
/** A connection, and two sockets for each of two tracks. */
const SOCKETS_PER_CAMERA = 5;
/** A file, and for a call that is answered two sockets for each of two parties. */
const FILES_PER_CALL = { siprec: 5, mirror: 1 } as const;

function filesNeeded(sessions: readonly SessionSpec[], workers: number): number {
  const socketsOf = (spec: SessionSpec): number =>
    'camera' in spec.source ? SOCKETS_PER_CAMERA : bindingsOfSpec(spec).length;
  // A socket that is tied to an interface sends its feedback through another.
  const feedbackOf = (spec: SessionSpec): number =>
    spec.feedback !== 'none' && spec.interface ? socketsOf(spec) / 2 : 0;
  return (
    BASE_FILES +
    FILES_PER_WORKER * workers +
    sum(sessions, (spec) => socketsOf(spec) + Math.ceil(feedbackOf(spec)) + PARTS_PER_SESSION)
  );
}

/** A warning if this process may not open all the files that the sessions need. Only Linux tells the limit. */
export async function openFilesWarning(
  sessions: readonly SessionSpec[],
  workers = 1,
  callFeeds: readonly CallFeedSpec[] = [],
): Promise<string | undefined> {
  const limits = await readFile('/proc/self/limits', 'latin1').catch(() => '');
  const limit = Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  const needed =
    filesNeeded(sessions, workers + callFeeds.length) +
    sum(callFeeds, (feed) => FILES_PER_CALL[feed.kind] * mostCalls(feed));
  return needed > limit
    ? `the sessions${callFeeds.length > 0 ? ' and calls' : ''} need ${needed} open files, and the limit is ${limit}; raise it with ulimit -n, or LimitNOFILE in systemd`
    : undefined;
}

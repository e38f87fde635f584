/** Syncs may take seconds, and must leave threads free for the writes that a kill would otherwise lose. */
import { performance } from 'node:perf_hooks';
import pLimit from 'p-limit';

const USUAL = Math.ceil(Number(process.env.UV_THREADPOOL_SIZE ?? 4) / 2) || 1;
const MAX_SYNCS = 512;

const syncs = pLimit(USUAL);

/**
 * A sync is seen to end only in the next turn of the event loop, so a loop that is never idle would get through a few
 * in each turn however fast the disk is. Then more are let in, until the loop has to wait for one.
 */
export function inTurnToSync(sync: () => Promise<unknown>): Promise<void> {
  return syncs(async () => {
    const idleMs = performance.nodeTiming.idleTime;
    await sync();
    const isLoopBehind = syncs.pendingCount > 0 && performance.nodeTiming.idleTime - idleMs < 1;
    syncs.concurrency = isLoopBehind
      ? Math.min(MAX_SYNCS, syncs.concurrency + 1)
      : Math.max(USUAL, syncs.concurrency - 2);
  });
}

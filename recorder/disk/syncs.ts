/**
 * Syncs can take seconds, so they get half of the thread pool. The rest stays free for writes, since a kill loses
 * unwritten data.
 */
import { performance } from 'node:perf_hooks';
import pLimit from 'p-limit';

const BASE_CONCURRENCY = Math.ceil(Number(process.env.UV_THREADPOOL_SIZE ?? 4) / 2) || 1;
const MAX_SYNCS = 512;

const syncs = pLimit(BASE_CONCURRENCY);

/**
 * Runs `sync` under a concurrency limit. A finished sync is noticed only on the next turn of the event loop, so a loop
 * that is never idle would complete only a few per turn, however fast the disk is. In that case the limit rises, until
 * the loop is idle while it waits for a sync.
 */
export function limitSync(sync: () => Promise<unknown>): Promise<void> {
  return syncs(async () => {
    const idleMs = performance.nodeTiming.idleTime;
    await sync();
    const isLoopBehind = syncs.pendingCount > 0 && performance.nodeTiming.idleTime - idleMs < 1;
    syncs.concurrency = isLoopBehind
      ? Math.min(MAX_SYNCS, syncs.concurrency + 1)
      : Math.max(BASE_CONCURRENCY, syncs.concurrency - 2);
  });
}

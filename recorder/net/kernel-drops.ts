/** `dgram` does not say when a socket's buffer overflowed. On Linux the socket tables under /proc do. */
import { fstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';

/** Columns of /proc/net/udp and /proc/net/udp6. */
const COLUMN = { inode: 9, drops: 12 } as const;

/** This thread's sockets, by inode. Sockets on one group have the same address and port, but each has its own inode. */
const watched = new Map<number, { drops: number }>();
let refreshedMs = -Infinity;
let seenErrors = '';
let running: Promise<void> | undefined;
let waiting: Promise<void> | undefined;

/** Extends a reading of the kernel's 32-bit counter, so that the count goes on rising when the counter wraps. */
export function extendDrops(count: number, reading: number): number {
  return count + Math.max(0, (reading - count) | 0);
}

/** Follows a bound socket's drop count until `forget` is called. */
export function watchDrops(descriptor: number | undefined): { readonly drops: number; forget(): void } {
  const inode = descriptor === undefined ? undefined : fstatSync(descriptor).ino;
  const watch = { drops: 0, forget: (): void => void (inode !== undefined && watched.delete(inode)) };
  if (inode !== undefined) watched.set(inode, watch);
  return watch;
}

/** Brings every count up to date. Callers share a reading that began no more than `maxAgeMs` ago. */
export function refreshDrops(maxAgeMs: number): Promise<void> | undefined {
  if (performance.now() - refreshedMs < maxAgeMs) return running;
  if (running) {
    waiting ??= running.then(() => {
      waiting = undefined;
      return running ?? refreshDrops(0);
    });
    return waiting;
  }
  refreshedMs = performance.now();
  running = readTables().finally(() => {
    running = undefined;
  });
  return running;
}

async function readTables(): Promise<void> {
  if (watched.size === 0) return;
  // The socket tables are slow to read with thousands of sockets, so they are read only if the machine's UDP error
  // totals have changed.
  const [udp, udp6] = [await read('snmp'), await read('snmp6')];
  const errors = `${/^Udp: \d+ \d+ (\d+)/m.exec(udp)?.[1]} ${/^Udp6InErrors\s+(\d+)/m.exec(udp6)?.[1]}`;
  if (errors === seenErrors) return;
  const missing = new Set(watched.keys());
  for (const line of ((await read('udp')) + (await read('udp6'))).split('\n')) {
    const columns = line.trim().split(/\s+/);
    const inode = Number(columns[COLUMN.inode]);
    const watch = watched.get(inode);
    if (watch) watch.drops = extendDrops(watch.drops, Number(columns[COLUMN.drops]));
    missing.delete(inode);
  }
  // A table can fail to open, and it skips lines if sockets close while it is read. It is then read again next time.
  if (missing.size === 0) seenErrors = errors;
}

function read(name: string): Promise<string> {
  return readFile(`/proc/self/net/${name}`, 'latin1').catch(() => '');
}

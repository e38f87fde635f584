/** `dgram` does not say when a socket's buffer overflowed. On Linux the socket tables under /proc do. */
import { readFile } from 'node:fs/promises';
import { addressToBytes, type Endpoint } from '../../src/address.js';

const watched = new Map<string, { drops: number }>();
let refreshedMs = -Infinity;
let seenErrors = '';
let refreshing: Promise<void> | undefined;

/** Follows a bound socket's drop count until `forget` is called. */
export function watchDrops({ address, port }: Endpoint): { readonly drops: number; forget(): void } {
  const words = addressToBytes(address)?.swap32().toString('hex');
  const key = `${words}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
  const watch = { drops: 0, forget: (): void => void (watched.get(key) === watch && watched.delete(key)) };
  watched.set(key, watch);
  return watch;
}

/** Brings every count up to date. Callers share a reading that is no older than `maxAgeMs`. */
export function refreshDrops(maxAgeMs: number): Promise<void> | undefined {
  if (performance.now() - refreshedMs < maxAgeMs) return refreshing;
  refreshedMs = performance.now();
  refreshing ??= readTables().finally(() => {
    refreshing = undefined;
  });
  return refreshing;
}

async function readTables(): Promise<void> {
  if (process.platform !== 'linux' || watched.size === 0) return;
  // The socket tables are slow to read with thousands of sockets, so they are read only if the machine's UDP error
  // totals have changed.
  const [udp, udp6] = [await read('snmp'), await read('snmp6')];
  const errors = `${/^Udp: \d+ \d+ (\d+)/m.exec(udp)?.[1]} ${/^Udp6InErrors\s+(\d+)/m.exec(udp6)?.[1]}`;
  if (errors === seenErrors) return;
  seenErrors = errors;
  for (const line of ((await read('udp')) + (await read('udp6'))).split('\n')) {
    const columns = line.trim().split(/\s+/);
    const watch = watched.get(columns[1] ?? '');
    if (watch) watch.drops = Math.max(watch.drops, Number(columns.at(-1)));
  }
}

function read(name: string): Promise<string> {
  return readFile(`/proc/self/net/${name}`, 'latin1').catch(() => '');
}

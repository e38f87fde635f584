/** A socket is not told when its interface goes: it loses its groups and falls silent. So the interfaces are polled. */
import { networkInterfaces } from 'node:os';
import { isLoopback } from '../../src/address.js';
import type { Binding } from './binding.js';

const POLL_MS = 1000;

type Interfaces = ReturnType<typeof networkInterfaces>;

const watchers = new Set<(now: Interfaces) => void>();
let timer: NodeJS.Timeout | undefined;
let latest: Interfaces = {};

/** A new interface under an old name has another hardware address. */
const identityOf = (all: Interfaces, name: string): string | undefined => all[name]?.[0]?.mac;

/**
 * Calls `changed` when an interface that the bindings use, by name or by address, disappears or is replaced. A group on
 * the default interface is watched if the machine has only one interface besides loopback. Returns a function that
 * stops watching.
 */
export function watchInterfaces(bindings: readonly Binding[], changed: (name: string) => void): () => void {
  const wanted = bindings.filter(
    (binding) => binding.isGroup || !(isLoopback(binding.address) || /^(0\.0\.0\.0|::)$/.test(binding.address)),
  );
  if (wanted.length === 0) return () => {};
  latest = networkInterfaces();
  const outer = Object.keys(latest).filter((name) => latest[name]?.some(({ internal }) => !internal));
  const names = Object.keys(latest).filter((name) =>
    wanted.some(({ isGroup, address, interface: via }) => {
      const owned = isGroup ? via : address;
      return owned === undefined
        ? outer.length === 1 && outer[0] === name
        : name === owned || latest[name]?.some((each) => each.address === owned);
    }),
  );
  const before = names.map((name) => identityOf(latest, name));
  const watcher = (now: Interfaces): void => {
    const name = names.find((each, i) => identityOf(now, each) !== before[i]);
    if (name !== undefined) changed(name);
  };
  watchers.add(watcher);
  timer ??= setInterval(poll, POLL_MS).unref();
  return () => {
    watchers.delete(watcher);
    if (watchers.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  };
}

function poll(): void {
  try {
    latest = networkInterfaces();
  } catch {
    // Listing the interfaces needs a file descriptor, and there may be none to spare just now.
    return;
  }
  for (const watcher of watchers) watcher(latest);
}

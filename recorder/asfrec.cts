#!/usr/bin/env node
// Writes share Node's thread pool with syncs, which can take seconds. Loading an ES module starts the pool, so its
// size can be set only from here.
process.env.UV_THREADPOOL_SIZE ??= '16';

// SIGHUP reloads the daemon, and must not end it while its modules load. It has yet to read its config then, so there
// is nothing to reload. Other commands end on SIGHUP, as when their terminal closes.
if (process.argv[2] === 'run') process.on('SIGHUP', () => {});

/** Loading takes about half of this many open files. */
const AMPLE_FILES = 256;

/** Node takes a `package.json` that it cannot open for a missing one, so then only the limit shows the cause. */
function lacksDescriptors(error: unknown): boolean {
  if (/\b(EMFILE|ENFILE)\b/.test(String(error))) return true;
  if (!/Cannot find (module|package)/.test(String(error))) return false;
  try {
    const limits: string = require('node:fs').readFileSync('/proc/self/limits', 'latin1');
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1]) < AMPLE_FILES;
  } catch (failure) {
    return lacksDescriptors(failure);
  }
}

// Node opens many modules at once, so a low limit on open files strikes before any other code of ours can report it.
import('./main.js').catch((error: unknown) => {
  if (!lacksDescriptors(error)) throw error;
  const advice = 'raise the limit with ulimit -n, or LimitNOFILE in systemd';
  process.stderr.write(`error: too many open files to load the program; ${advice}\n`, () => process.exit(1));
});

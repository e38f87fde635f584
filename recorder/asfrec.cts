#!/usr/bin/env node
// Writes share Node's thread pool with syncs, which can take seconds. Loading an ES module starts the pool, so its
// size can be set only from here.
process.env.UV_THREADPOOL_SIZE ??= '16';
void import('./main.js');

/** Driving `asfrec run`, and counting what it has stored. */
import { statSync, writeFileSync } from 'node:fs';
import type { Child } from '../recorder/demo/harness.js';
import { filesUnder } from '../recorder/disk/library.js';
import { sum } from '../src/collections.js';
import { openRecording } from '../src/index.js';
import { asfrec } from './measure.js';

/** Below the ports that the kernel hands out, with room for 5,000 calls. */
export const FIRST_PORT = 20_000;

/** A session for each call, which records to `out`. */
export async function startDaemon(
  path: (name: string) => string,
  calls: number,
  defaults: object,
  more: object = {},
): Promise<Child> {
  const sessions = Array.from({ length: calls }, (_, i) => ({
    name: `call-${i}`,
    source: `rtp://127.0.0.1:${FIRST_PORT + 2 * i}`,
  }));
  writeFileSync(path('config.json'), JSON.stringify({ directory: 'out', defaults, sessions, ...more }));
  const daemon = asfrec('run', path('config.json'));
  await daemon.says(/"msg":"started"/, 120_000);
  if (daemon.stderr.includes('"level":"error"'))
    throw new Error(daemon.stderr.split('\n').find((line) => line.includes('"error"')));
  return daemon;
}

export interface Stored {
  files: number;
  /** Files that do not open, and anything that is no finished recording. */
  unreadable: number;
  packets: number;
  lost: number;
  bytes: number;
}

export async function countStored(directory: string): Promise<Stored> {
  const stored = { files: 0, unreadable: 0, packets: 0, lost: 0, bytes: 0 };
  for (const file of await filesUnder(directory)) {
    stored.files++;
    const recording = file.endsWith('.asf') ? await openRecording(file).catch(() => undefined) : undefined;
    const report = await recording?.inspect().catch(() => undefined);
    await recording?.close();
    if (!report) {
      stored.unreadable++;
      console.error(`unreadable: ${file}, ${statSync(file).size} bytes`);
    }
    stored.bytes += report?.bytes ?? 0;
    stored.packets += sum(report?.sources ?? [], ({ packets, duplicates }) => packets - duplicates);
    stored.lost += sum(report?.sources ?? [], ({ lost }) => lost);
  }
  return stored;
}

import { createHash } from 'node:crypto';
import { copyFileSync, linkSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { claimHome } from '../../recorder/catalogue/home.js';
import { Scanner } from '../../recorder/catalogue/scanner.js';
import { SqliteStore } from '../../recorder/catalogue/sqlite-store.js';
import type { Row } from '../../recorder/catalogue/store.js';
import { lockDirectory } from '../../recorder/daemon/lock.js';
import { type Child, until } from '../../recorder/demo/harness.js';
import type { Listing } from '../../recorder/http/recordings.js';
import type { Party } from '../../src/call.js';
import { largest } from '../../src/collections.js';
import { asfrec, memoryMb } from '../measure.js';
import { type Scenario, show, target } from '../scenario.js';
import { synthesize } from '../synthetic.js';

const FOLDERS = { long: 200, short: 20 } as const;
const FILES_PER_FOLDER = 1000;
const REBUILT_FOLDERS = 2;
const MAX_MS = 300;
const FIRST_MS = Date.UTC(2026, 0, 1);
const NAMES = ['Ada', 'Bjørn', 'Chloé', 'Dmitri', 'Eun-ji', 'Farid', 'Grace', 'Hiro', 'Inés', 'Jamal', 'Kofi'];

const callIdOf = (i: number): string => `${createHash('md5').update(`${i}`).digest('hex')}@pbx.example.org`;

function partyOf(seed: number): Party {
  const number = `+1555${`${(seed * 7919) % 10_000_000}`.padStart(7, '0')}`;
  return { number, name: `${NAMES[seed % NAMES.length]} Miller${seed % 997}`, uri: `sip:${number}@example.org` };
}

/** A call a minute, each with parties and figures of its own. */
function rowOf(i: number, file: Pick<Row, 'folder' | 'name' | 'bytes' | 'modifiedMs'>): Row {
  const [startMs, durationMs, lossPercent] = [FIRST_MS + i * 60_000, (i * 7717) % 600_000, i % 9 ? 0 : (i % 701) / 100];
  const times = { startedMs: startMs, answeredMs: startMs + 3000, endedMs: startMs + durationMs };
  const parties = [partyOf(i % 50_000), partyOf(50_000 + (i % 300))];
  return {
    ...file,
    path: `${file.folder}/${file.name}`,
    startMs,
    endMs: times.endedMs,
    durationMs,
    session: `trunk-${i % 4}`,
    isOwn: true,
    error: null,
    title: 'Support line',
    format: 'playable',
    codecs: ['PCMU/8000'],
    call: { id: callIdOf(i), parties, ...times, endReason: 'the caller hung up', events: [] },
    quality: { lossPercent, jitterMs: ((i * 31) % 2003) / 100, mos: 4.41 - lossPercent / 10 },
  };
}

/** Fills a folder with hard links to a copy of `source`, and returns their rows. */
function fillFolder(directory: string, index: number, source: string): Row[] {
  const folder = `day-${index}`;
  const names = Array.from({ length: FILES_PER_FOLDER }, (_, i) => `call-${index * FILES_PER_FOLDER + i}.asf`);
  const [first = '', ...others] = names.map((name) => join(directory, folder, name));
  mkdirSync(join(directory, folder), { recursive: true });
  copyFileSync(source, first);
  for (const file of others) linkSync(first, file);
  const { size: bytes, mtimeMs: modifiedMs } = statSync(first);
  return names.map((name, i) => rowOf(index * FILES_PER_FOLDER + i, { folder, name, bytes, modifiedMs }));
}

/** The catalogue as a daemon that had recorded these calls would have left it. */
async function prepare(directory: string, folders: number, source: string): Promise<void> {
  const home = await claimHome(directory, lockDirectory, true);
  const store = new SqliteStore(home.file);
  for (let index = 0; index < folders; index++) await store.change(fillFolder(directory, index, source), []);
  await new Scanner(directory, store, []).scan('full');
  await store.close();
  home.release();
}

type List = (query: string) => Promise<{ ms: number; total: number }>;

async function startServer(directory: string): Promise<{ server: Child; list: List }> {
  const server = asfrec('serve', directory, '--http', '127.0.0.1:0');
  const [base] = await server.says(/http:\/\/[\d.:]+\//);
  await server.says(/"msg":"started"/);
  await (await fetch(new URL('healthz', base))).text();
  const list: List = async (query) => {
    const startMs = performance.now();
    const response = await fetch(new URL(`api/recordings?${query}`, base));
    if (!response.ok) throw new Error(`${query}: ${await response.text()}`);
    const { total } = (await response.json()) as Listing;
    return { ms: performance.now() - startMs, total };
  };
  return { server, list };
}

/** Listing and searching a large directory from a new server, and building a catalogue from nothing. */
export const catalogue: Scenario = async (path, form) => {
  const count = FOLDERS[form] * FILES_PER_FOLDER;
  synthesize(path('a.asf.part'), ['pcmu', 'pcmu'], 20_000);
  await asfrec('finalize', path('a.asf.part'), '-o', path('a.asf')).output();
  mkdirSync(path('large'));
  await prepare(realpathSync(path('large')), FOLDERS[form], path('a.asf'));

  const { server, list } = await startServer(path('large'));
  const queries = {
    'The first listing': '',
    'Part of a number': 'q=(555) 000-7919',
    'A name': 'q=chloe miller42',
    'A Call-ID': `q=${callIdOf(7)}`,
    'No match': 'q=nobody',
    'One digit': 'q=5',
    'A title that all have, by MOS': 'q=support line&sort=mos',
    'A name, session and week, by loss': 'q=grace&session=trunk-1&from=2026-01-05&to=2026-01-12&sort=loss',
    'All, by jitter': 'sort=jitter',
    'The last page': `offset=${count - 100}`,
  };
  const rows: [string, number, number][] = [];
  for (const [name, query] of Object.entries(queries)) {
    const { total, ms } = await list(query);
    rows.push([name, total, ms]);
  }
  const copiedMs = performance.now();
  copyFileSync(path('a.asf'), path('large/day-0/copy.asf'));
  await until(async () => (await list('limit=1')).total === count + 1);
  const [shownMs, peakMb] = [performance.now() - copiedMs, memoryMb(server, 'VmHWM')];
  await server.stop();

  for (let index = 0; index < REBUILT_FOLDERS; index++) fillFolder(path('small'), index, path('a.asf'));
  const fresh = await startServer(path('small'));
  const rebuilt = await fresh.list('');
  await fresh.server.stop();

  show(['Request', '>Matches', '>ms'], rows);
  const databaseMb = statSync(path('large/.asfrec/catalogue-1/catalogue.db')).size / 1e6;
  show(
    ['>Recordings', '>Database: MB', '>Server: peak MB', '>A copied file shows: ms', '>Rebuild: ms per 1,000 files'],
    [[count, databaseMb, peakMb, shownMs, (1000 * rebuilt.ms) / rebuilt.total]],
  );
  target(
    'ms for the first listing or any search',
    largest(rows, (row) => row[2]),
    '<=',
    MAX_MS,
  );
};

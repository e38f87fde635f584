/** Opens the catalogue's SQLite file. */
import { rmSync } from 'node:fs';
import sqlite, { type Database } from 'node-sqlite3-wasm';

/** Raise it with any change to the tables, or to how their values are worked out. A file of another is built anew. */
const SCHEMA_VERSION = 1;
const CACHE_KIB = 16_384;

// A search reads `listing` alone, in one pass. That takes a bounded time whatever is asked, which an index of trigrams
// does not for a short or a common term.
const SCHEMA = `
  CREATE TABLE recordings (
    id INTEGER PRIMARY KEY,
    folder TEXT NOT NULL,
    name TEXT NOT NULL,
    path TEXT NOT NULL,
    bytes REAL NOT NULL,
    modifiedMs REAL NOT NULL,
    startMs REAL NOT NULL,
    endMs REAL NOT NULL,
    durationMs REAL NOT NULL,
    session TEXT,
    isOwn INTEGER NOT NULL,
    error TEXT,
    isMeasured INTEGER NOT NULL,
    lossPercent REAL,
    jitterMs REAL,
    mos REAL,
    searchText TEXT NOT NULL,
    details TEXT NOT NULL,
    UNIQUE (folder, name)
  );
  CREATE INDEX listing
    ON recordings (startMs DESC, path, searchText, session, endMs, durationMs, lossPercent, jitterMs, mos);
  CREATE INDEX segments ON recordings (session, endMs);
  CREATE INDEX unmeasured ON recordings (startMs) WHERE isMeasured = 0;
  CREATE TABLE folders (folder TEXT PRIMARY KEY, stamp TEXT NOT NULL, children TEXT NOT NULL);
  PRAGMA user_version = ${SCHEMA_VERSION};`;

/** The caller must be the file's only user. With no file, the database is in memory. */
export function openDatabase(file: string | undefined): Database {
  // The library's lock is a folder, which a kill leaves behind.
  if (file) rmSync(`${file}.lock`, { recursive: true, force: true });
  const database = new sqlite.Database(file);
  try {
    // The library takes its own lock for another's, and so never rolls a journal back. A write-ahead log does recover,
    // and with an exclusive lock it needs no shared memory.
    database.exec(`
      PRAGMA locking_mode = EXCLUSIVE; PRAGMA page_size = 16384; PRAGMA journal_mode = WAL;
      PRAGMA synchronous = NORMAL; PRAGMA cache_size = -${CACHE_KIB};`);
    const version = database.get('PRAGMA user_version')?.user_version;
    if (version === 0) database.exec(`BEGIN; ${SCHEMA} COMMIT;`);
    else if (version !== SCHEMA_VERSION) throw new Error(`it is of version ${version}, not ${SCHEMA_VERSION}`);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

export function removeDatabase(file: string): void {
  for (const suffix of ['-wal', '-journal', '']) rmSync(file + suffix, { recursive: true, force: true });
}

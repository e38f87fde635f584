import { AsfrecError } from '../../src/errors.js';
import { Database, databaseFault } from '../database/database.js';
import { PART, STEPS } from './tables.js';

/** Throws if a node could not use the database. It changes nothing there. */
export async function tryDatabase(url: string): Promise<void> {
  const database = new Database(url);
  try {
    const [found] = await database.query<{ hasTables: boolean; canWrite: boolean }>(
      `SELECT to_regclass('asfrec_versions') IS NOT NULL AS "hasTables",
         has_schema_privilege(current_schema(), 'CREATE') AND NOT pg_is_in_recovery() AS "canWrite"`,
    );
    if (!found?.canWrite) throw new Error('this user cannot create tables there, or the server is a standby');
    if (!found.hasTables) return;
    const newer = await database.query('SELECT FROM asfrec_versions WHERE part = $1 AND version > $2', [
      PART,
      STEPS.length,
    ]);
    if (newer.length > 0) throw new Error('its tables need a newer asfrec');
  } catch (error) {
    throw new AsfrecError('NETWORK', databaseFault(error));
  } finally {
    await database.close();
  }
}

import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { printable } from '../src/text.js';

export type { Logger };

/** If nobody reads the log, lines beyond this are dropped: recording must not wait for it. */
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024;

/** A line of JSON for each event, on standard error. */
export function createLogger(level = 'info'): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // JSON escapes the C0 controls by itself, but not the others that terminals act on.
      hooks: { streamWrite: (line) => `${printable(line.trimEnd())}\n` },
    },
    destination({ dest: 2, sync: false, maxLength: MAX_BUFFERED_BYTES }).on('error', () => {}),
  );
}

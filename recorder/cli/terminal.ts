import { printable } from '../../src/text.js';
import type { Log } from '../log.js';

const CLEAR_LINE = '\r\u001b[K';
const PROGRESS_INTERVAL_MS = 100;
const BAR_WIDTH = 30;

/** Standard error: messages, and under them one line that is redrawn in place if this is a terminal. */
class Terminal implements Log {
  #status = '';

  get isInteractive(): boolean {
    return process.stderr.isTTY === true && process.env.TERM !== 'dumb';
  }

  info(message: string): void {
    process.stderr.write(`${this.#status && CLEAR_LINE}${printable(message)}\n${this.#status}`);
  }

  warn(message: string): void {
    this.info(`warning: ${message}`);
  }

  /** Sets the status line. An empty string clears it. */
  status(line: string): void {
    if (!this.isInteractive || line === this.#status) return;
    this.#status = printable(line).slice(0, (process.stderr.columns || 80) - 1);
    process.stderr.write(CLEAR_LINE + this.#status);
  }

  /** Shows a progress bar while `work` runs. `work` reports its progress as a fraction from 0 to 1. */
  async withProgress<T>(label: string, work: (onProgress: (done: number) => void) => Promise<T>): Promise<T> {
    let drawnMs = -Infinity;
    try {
      return await work((done) => {
        if (performance.now() - drawnMs < PROGRESS_INTERVAL_MS) return;
        drawnMs = performance.now();
        this.status(
          `${label} [${'#'.repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '.')}] ${Math.floor(done * 100)}%`,
        );
      });
    } finally {
      this.status('');
    }
  }
}

export const terminal = new Terminal();

/** Results go to standard output. */
export function print(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** JSON escapes the C0 controls by itself, but not the others that terminals act on. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2).split('\n'));
}

/** Columns as wide as their content. Those whose heading starts with `>` are set to the right. */
export function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = [headings.map((heading) => heading.replace(/^>/, '')), ...rows].map((row) =>
    row.map((cell) => printable(String(cell))),
  );
  const widths = headings.map((_, column) =>
    cells.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell[headings[column]?.startsWith('>') ? 'padStart' : 'padEnd'](widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** Labelled lines. Those without a value are left out. */
export function facts(pairs: readonly (readonly [string, string | null | undefined])[]): string[] {
  return pairs.flatMap(([label, value]) => (value ? [`${label.padEnd(12)} ${value}`] : []));
}

/** Indented lines under a heading, or nothing if there are none. */
export function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ['', heading, ...lines.map((line) => `  ${line}`)] : [];
}

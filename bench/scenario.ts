import { print, table } from '../recorder/cli/terminal.js';

/** `path` names files in a directory that is emptied afterwards. */
export type Scenario = (path: (name: string) => string) => Promise<void>;

export function show(headings: string[], rows: (string | number)[][]): void {
  const cell = (value: string | number): string => (typeof value === 'string' ? value : figure(value));
  print([
    ...table(
      headings,
      rows.map((row) => row.map(cell)),
    ),
    '',
  ]);
}

function figure(value: number): string {
  return value.toLocaleString('en-US', {
    maximumFractionDigits: Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2,
  });
}

/** Prints a figure against its target. */
export function target(name: string, value: number, relation: '<=' | '>=', limit: number): void {
  const isMet = relation === '<=' ? value <= limit : value >= limit;
  print([`${isMet ? 'met   ' : 'MISSED'}  ${name}: ${figure(value)} (target ${relation} ${figure(limit)})`]);
}

import { print, table } from '../recorder/cli/terminal.js';

/** The short form sends for less time. */
export type Form = 'long' | 'short';

/** `path` names files in a directory that is emptied afterwards. */
export type Scenario = (path: (name: string) => string, form: Form) => Promise<void>;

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

/** From the lowest value to the highest. */
export function range(values: readonly number[]): string {
  const [low, high] = [figure(Math.min(...values)), figure(Math.max(...values))];
  return low === high ? low : `${low} to ${high}`;
}

/** Prints a figure against its target. */
export function target(name: string, value: number, relation: '<=' | '>=', limit: number): void {
  const isMet = relation === '<=' ? value <= limit : value >= limit;
  print([`${isMet ? 'met   ' : 'MISSED'}  ${name}: ${figure(value)} (target ${relation} ${figure(limit)})`]);
}

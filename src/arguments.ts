/** Checks of what a program passes to the library. Types do not hold back JavaScript, nor values read from JSON. */
import { inspect } from 'node:util';
import { AsfrecError } from './errors.js';

export interface Rule {
  /** Completes "must be …". */
  expected: string;
  accepts(value: unknown): boolean;
}

export const BOOLEAN: Rule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const TIME_MS: Rule = {
  expected: 'a number of milliseconds',
  accepts: (value) => typeof value === 'number' && !Number.isNaN(value),
};

export function oneOf(...choices: string[]): Rule {
  return {
    expected: choices.map((choice) => `'${choice}'`).join(' or '),
    accepts: (value) => choices.includes(value as string),
  };
}

function refuse(name: string, expected: string, value: unknown): never {
  const shown = inspect(value, { depth: 0, maxStringLength: 64, maxArrayLength: 4, breakLength: Infinity });
  throw new AsfrecError('USAGE', `${name} must be ${expected}, not ${shown}`);
}

export function checkPath(name: string, path: unknown): void {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) refuse(name, "a file's path", path);
}

/** An option that is undefined or null counts as not given, and one that is unknown is ignored. */
export function checkOptions<T>(name: string, options: T | undefined, rules: Record<keyof T, Rule>): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) refuse(name, 'an object', options);
  for (const key of Object.keys(rules) as (keyof T & string)[]) {
    const value = options[key];
    if (value !== undefined && value !== null && !rules[key].accepts(value)) refuse(key, rules[key].expected, value);
  }
}

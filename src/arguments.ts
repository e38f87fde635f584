/** Checks of what a program passes to the library. Types do not hold back JavaScript, nor values read from JSON. */
import { inspect } from 'node:util';
import { AsfrecError } from './errors.js';

interface Rule {
  /** Completes "must be …". */
  expected: string;
  accepts(value: unknown): boolean;
}

export const BOOLEAN: Rule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const TIME_MS: Rule = { expected: 'a finite number of milliseconds', accepts: Number.isFinite };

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

/** An option that is undefined or null counts as not given. */
export function checkOptions<T>(name: string, options: T | undefined, rules: Record<keyof T, Rule>): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) refuse(name, 'an object', options);
  const known = Object.keys(rules) as (keyof T & string)[];
  for (const [key, value] of Object.entries(options)) {
    if (value !== undefined && !Object.hasOwn(rules, key))
      throw new AsfrecError('USAGE', `there is no option "${key.slice(0, 64)}"; the options are ${known.join(', ')}`);
  }
  for (const key of known) {
    const value = options[key];
    if (value !== undefined && value !== null && !rules[key].accepts(value)) refuse(key, rules[key].expected, value);
  }
}

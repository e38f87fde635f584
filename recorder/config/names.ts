/** The names of a session's files, from a template. */
import { entry } from '../../src/collections.js';
import type { ValueType } from '../settings/settings.js';

export const DEFAULT_FILE_NAME = '{name}/{date}_{time}.asf';

const FIELDS = ['name', 'date', 'time', 'year', 'month', 'day', 'hour', 'minute', 'second'];

export const FILE_NAME: ValueType<string> = {
  placeholder: 'template',
  expected: `a path inside the directory, with no part that starts with a dot, and with any of ${FIELDS.map((field) => `{${field}}`).join(' ')}`,
  parse(text) {
    const template = text
      .trim()
      .replaceAll('\\', '/')
      .replace(/(\.asf)?$/i, '.asf');
    const plain = template.replace(/\{(\w+)\}/g, (whole, field: string) => (FIELDS.includes(field) ? 'x' : whole));
    return plain.split('/').every((part) => /^[^.{}:\p{Cc}][^{}:\p{Cc}]{0,99}$/u.test(part)) ? template : undefined;
  },
};

const formats = new Map<string, Intl.DateTimeFormat>();
const TWO = '2-digit';

export function fileNameOf(template: string, name: string, wallClockMs: number, timeZone: string): string {
  const format = entry(
    formats,
    timeZone.toLowerCase(),
    () =>
      new Intl.DateTimeFormat('en-US', {
        timeZone,
        hourCycle: 'h23',
        year: 'numeric',
        month: TWO,
        day: TWO,
        hour: TWO,
        minute: TWO,
        second: TWO,
      }),
  );
  const parts = Object.fromEntries(format.formatToParts(wallClockMs).map(({ type, value }) => [type, value]));
  const fields: Record<string, string> = {
    ...parts,
    name,
    date: `${parts.year}-${parts.month}-${parts.day}`,
    time: `${parts.hour}-${parts.minute}-${parts.second}`,
  };
  return template.replace(/\{(\w+)\}/g, (_, field: string) => fields[field] ?? '');
}

/** Session names are compared without case, since some file systems ignore case in directory names. */
export function sessionKey(name: string): string {
  return name.normalize().toLowerCase();
}

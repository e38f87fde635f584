/** The names of a session's files, from a template. */
import type { Call, Party } from '../../src/call.js';
import { entry } from '../../src/collections.js';
import type { ValueType } from '../settings/settings.js';

export const DEFAULT_FILE_NAME = '{name}/{date}_{time}.asf';
export const DEFAULT_CALL_FILE_NAME = '{name}/{date}/{time}_{caller}_{callee}.asf';

const FIELDS = [
  'name',
  'date',
  'time',
  'year',
  'month',
  'day',
  'hour',
  'minute',
  'second',
  'callId',
  'caller',
  'callee',
];

/** All three fit in one file name, with room for the rest of it. */
const MAX_FIELD_BYTES = { callId: 80, party: 40 } as const;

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

export function fileNameOf(template: string, name: string, wallClockMs: number, timeZone: string, call?: Call): string {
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
    callId: safeInPath(call?.id, MAX_FIELD_BYTES.callId),
    caller: nameOfParty(call?.parties[0]),
    callee: nameOfParty(call?.parties[1]),
  };
  return template.replace(/\{(\w+)\}/g, (_, field: string) => fields[field] ?? '');
}

function nameOfParty(party: Party | undefined): string {
  return safeInPath(party?.number || party?.name, MAX_FIELD_BYTES.party);
}

/** Text from the network, as a part of a name that is not a path, a hidden file, an option or one of Windows's devices. */
function safeInPath(text: string | null | undefined, maxBytes: number): string {
  const characters = [...(text ?? '').slice(0, maxBytes).replace(/[^\p{L}\p{M}\p{N}+@._-]|\.{2,}/gu, '_')];
  while (Buffer.byteLength(characters.join('')) > maxBytes) characters.pop();
  const safe = characters.join('').replace(/^[.-]|\.$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))/gi, '_');
  return safe || 'unknown';
}

/** Session names are compared without case, since some file systems ignore case in directory names. */
export function sessionKey(name: string): string {
  return name.normalize().toLowerCase();
}

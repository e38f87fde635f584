/** The kinds of value in a config, with messages that say how to put them right. */
import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { shortened } from '../../src/text.js';
import type { Setting, ValueType } from '../settings/settings.js';

const valueTypes = new WeakMap<z.core.$ZodType, ValueType<unknown>>();

/** A type that can say why it refuses a value that is well formed. */
export interface ExplainedType<T> extends ValueType<T> {
  refusal?(text: string): string | undefined;
}

/** A value written as on the command line. A numeric value may also be a JSON number. */
export function typed<T>(type: ExplainedType<T>, help: string): z.ZodType<T> {
  const error = `expected ${type.expected}`;
  const input = z
    .union([z.string(), z.number()], { error })
    .meta({ description: help, ...(type.choices && { enum: [...type.choices] }) });
  const field = input.transform((value, context) => {
    const parsed = type.parse(String(value));
    const ambiguity = type.ambiguity?.(String(value));
    const shown = (): string => JSON.stringify(typeof value === 'string' ? shortened(value) : value);
    if (ambiguity) context.addIssue(`${shown()} is ambiguous: ${ambiguity}`);
    else if (parsed === undefined) {
      const refusal = type.refusal?.(String(value));
      context.addIssue(refusal ? `${shown()} ${refusal}` : `${error}, not ${shown()}`);
    }
    return parsed as T;
  });
  valueTypes.set(field, type);
  return field;
}

/** Finds the durations and sizes that have no unit, in a value that `schema` has accepted. */
export function* unitlessValues(
  schema: z.core.$ZodType,
  value: unknown,
  path: PropertyKey[] = [],
): Generator<{ path: PropertyKey[]; message: string }> {
  if (schema instanceof z.ZodOptional) {
    yield* unitlessValues(schema.unwrap(), value, path);
  } else if (schema instanceof z.ZodObject || schema instanceof z.ZodArray) {
    for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value as object))
      yield* unitlessValues(schema instanceof z.ZodArray ? schema.element : schema.shape[key], child, [...path, key]);
  } else {
    const message = valueTypes.get(schema)?.unitless?.(String(value));
    if (message) yield { path, message };
  }
}

/** A non-empty string. Error messages never quote the value, since it may be a secret. */
export function text(help: string): z.ZodString {
  return z
    .string({ error: (issue) => (issue.input === undefined ? `is missing; give ${help}` : 'expected text in quotes') })
    .min(1, 'is empty')
    .describe(help);
}

export function listOf<T>(item: z.ZodType<T>, help: string): z.ZodArray<z.ZodType<T>> {
  return z.array(item, { error: 'expected a list in [ ]' }).describe(help);
}

export function settingField(setting: Setting): z.ZodType {
  if ('maxCount' in setting) {
    const { type, help, maxCount } = setting;
    return listOf(typed(type, type.expected), help).max(maxCount, `has more than the limit of ${maxCount}`);
  }
  return 'type' in setting
    ? typed(setting.type, setting.help)
    : z.boolean({ error: 'expected true or false' }).describe(setting.help);
}

/** An object that allows only these keys. For a misplaced key, `elsewhere` returns advice on where it belongs. */
export function keys<S extends z.ZodRawShape>(
  shape: S,
  elsewhere: (key: string) => string | undefined = () => undefined,
): z.ZodObject<S, z.core.$strict> {
  const advise = (key: string): string => {
    const plain = (name: string): string => name.toLowerCase().replace(/[-_ ]/g, '');
    const known = new Map(Object.keys(shape).map((name) => [plain(name), name]));
    const nearest = closest(plain(key.slice(0, 64)), [...known.keys()]);
    const isNear = distance(plain(key.slice(0, 64)), nearest) <= Math.max(2, nearest.length / 3);
    return (
      elsewhere(key) ??
      (isNear ? `did you mean "${known.get(nearest)}"?` : `the keys here are ${Object.keys(shape).join(', ')}`)
    );
  };
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? issue.keys
            .slice(0, 5)
            .map((key) => `unknown key ${JSON.stringify(key.slice(0, 64))}; ${advise(key)}`)
            .join(' Also: ')
        : 'expected an object in { }',
  });
}

/** `sessions[0].mode` */
export function keyPath(path: readonly PropertyKey[]): string {
  return path
    .map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i > 0 ? '.' : ''}${shortened(String(key), 64)}`))
    .join('');
}

/** The names of recordings under the directory. */
import { realpath } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import type { Place } from './walk.js';

export const isAsf = (path: string): boolean => /\.asf$/i.test(path);

export const isPlainPath = (path: string): boolean =>
  isAsf(path) && path.split('/').every((name) => /^[^.\\\0][^\\\0]*$/.test(name));

/** A file's path under the directory, with forward slashes. */
export const pathUnder = (directory: string, file: string): string => relative(directory, file).replaceAll(sep, '/');

/** Whether `file` is `real`, seen through linked folders. A link to the file itself does not count. */
export async function leadsTo(file: string, real: string): Promise<boolean> {
  return basename(file) === basename(real) && (await realpath(dirname(file)).catch(() => '')) === dirname(real);
}

/** The file need not be there. */
export async function placeOf(path: string): Promise<Place> {
  const folder = await realpath(dirname(path)).catch(() => dirname(path));
  return { path, real: join(folder, basename(path)) };
}

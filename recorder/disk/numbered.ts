import { extname } from 'node:path';

/** For when one name is not enough: `a.asf`, `a-2.asf` and so on. */
export function numbered(path: string, number: number): string {
  const extension = extname(path);
  return number === 1 ? path : `${path.slice(0, path.length - extension.length)}-${number}${extension}`;
}

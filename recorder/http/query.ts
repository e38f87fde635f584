import { AsfrecError } from '../../src/errors.js';

export type Query = Record<string, string | undefined>;

/** The part of the wall clock that `start` and `end` choose. */
export function periodOf({ start, end }: Query): { fromMs: number; toMs: number } {
  // A plus sign that was not escaped has become a space.
  const [fromMs = -Infinity, toMs = Infinity] = [start, end].map((time) =>
    time === undefined ? undefined : Date.parse(time.replace(/ (?=\d\d:?\d\d$)/, '+')),
  );
  if (!(fromMs < toMs)) throw new AsfrecError('USAGE', '"start" and "end" take times in ISO 8601, in that order');
  return { fromMs, toMs };
}

import { sum } from '../../src/collections.js';

export interface Load {
  name: string;
  /** Sessions that cannot move. */
  ownLoad: number;
  sharedLoad: number;
}

/**
 * How many shared sessions each node should have, so that the totals are as even as they can be. Every node works out
 * the same answer. What does not divide evenly stays where it is, so an even cluster moves nothing.
 */
export function targetsOf(nodes: readonly Load[], unclaimed: number): Map<string, number> {
  const total = unclaimed + sum(nodes, ({ sharedLoad }) => sharedLoad);
  const roomUnder = (level: number): number => sum(nodes, ({ ownLoad }) => Math.max(0, level - ownLoad));
  let level = 0;
  for (let step = 2 ** 30; step >= 1; step /= 2) if (roomUnder(level + step) <= total) level += step;
  let spare = total - roomUnder(level);
  const fullestFirst = nodes.toSorted(
    (a, b) => b.ownLoad + b.sharedLoad - a.ownLoad - a.sharedLoad || (a.name < b.name ? -1 : 1),
  );
  return new Map(
    fullestFirst.map(({ name, ownLoad }) => [name, ownLoad > level ? 0 : level - ownLoad + Number(spare-- > 0)]),
  );
}

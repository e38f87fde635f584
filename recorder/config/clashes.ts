import { isMulticast } from '../../src/address.js';
import { entry } from '../../src/collections.js';
import { descriptionOf } from '../input/source.js';
import { type Binding, bindingsOf } from '../net/binding.js';
import { familyOf } from '../net/interfaces.js';
import { isScheduled } from './schedule.js';
import type { SessionSpec } from './schema.js';

export interface Clash {
  /** Of the later of the two sessions. */
  index: number;
  message: string;
  /** Neither has a schedule, so they will meet. */
  isCertain: boolean;
}

/** An interface that is missing now may come later, so it is not looked for. */
export function bindingsOfSpec({ source }: SessionSpec): Binding[] {
  return bindingsOf(descriptionOf(source).sessions, undefined);
}

/** Groups may share a port, with each other and with one address of ours. Nothing shares one with the wildcard. */
function collide(a: string, b: string): boolean {
  const isWildcard = (address: string): boolean => address === '0.0.0.0' || address === '::';
  return familyOf(a) === familyOf(b) && (isWildcard(a) || isWildcard(b) || (a === b && !isMulticast(a)));
}

export function findClashes(sessions: readonly SessionSpec[]): Clash[] {
  const byPort = new Map<number, { address: string; spec: SessionSpec }[]>();
  return sessions.flatMap((spec, index) => {
    let clash: Clash | undefined;
    for (const { address, port, channel } of bindingsOfSpec(spec)) {
      const users = entry(byPort, port, () => []);
      const other = users.find((user) => user.spec !== spec && collide(user.address, address))?.spec;
      users.push({ address, spec });
      if (!other) continue;
      const message = `${channel === 'rtcp' ? 'its RTCP port' : 'port'} ${port} is also used by session "${other.name}"; move one of them`;
      clash ??= { index, message, isCertain: !isScheduled(spec) && !isScheduled(other) };
    }
    return clash ?? [];
  });
}

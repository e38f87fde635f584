import { isMulticast } from '../../src/address.js';
import { entry } from '../../src/collections.js';
import { descriptionOf } from '../input/source.js';
import { type Binding, bindingsOf } from '../net/binding.js';
import { familyOf } from '../net/interfaces.js';
import { isScheduled } from './schedule.js';
import type { SessionSpec } from './schema.js';

export interface Clash {
  /** The index of the later of the two sessions in the config. */
  index: number;
  message: string;
  /** Neither session has a schedule, so both will need the port at the same time. */
  isCertain: boolean;
}

/** The sockets that a session needs. Its `interface` setting is ignored, since a missing interface may appear later. */
export function bindingsOfSpec({ source }: SessionSpec): Binding[] {
  return bindingsOf(descriptionOf(source).sessions, undefined);
}

/**
 * Multicast groups can share a port with each other and with one local address. The wildcard address cannot share a
 * port.
 */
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

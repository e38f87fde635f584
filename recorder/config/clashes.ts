import { descriptionOf } from '../input/source.js';
import { type Binding, bindingsOf, wildcardOf } from '../net/binding.js';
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
 * What a socket takes, and what it cannot have anyone else take. Multicast groups can share a port with each other and
 * with one local address. The wildcard address cannot share a port.
 */
function claimsOf({ address, port, isGroup }: Binding): { takes: string[]; needs: string[] } {
  const wildcard = `${wildcardOf(address)} ${port}`;
  const [own, any] = [`${address} ${port}`, `part of ${wildcard}`];
  if (isGroup) return { takes: [any], needs: [wildcard] };
  return { takes: [any, own], needs: own === wildcard ? [any] : [own, wildcard] };
}

/** Takes time in proportion to the number of sockets. A certain clash is reported in preference to a possible one. */
export function findClashes(sessions: readonly SessionSpec[]): Clash[] {
  /** For each claim, the first session without a schedule that has it, or else the first with one. */
  const holders = new Map<string, SessionSpec>();
  return sessions.flatMap((spec, index) => {
    const bindings = bindingsOfSpec(spec);
    const clashes = bindings.flatMap((binding) =>
      claimsOf(binding).needs.flatMap((claim): Clash[] => {
        const other = holders.get(claim);
        if (!other) return [];
        const message = `${binding.channel === 'rtcp' ? 'its RTCP port' : 'port'} ${binding.port} is also used by session "${other.name}"; move one of them`;
        return [{ index, message, isCertain: !isScheduled(spec) && !isScheduled(other) }];
      }),
    );
    for (const claim of bindings.flatMap((binding) => claimsOf(binding).takes)) {
      const holder = holders.get(claim);
      if (!holder || (isScheduled(holder) && !isScheduled(spec))) holders.set(claim, spec);
    }
    return clashes.find(({ isCertain }) => isCertain) ?? clashes[0] ?? [];
  });
}

import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { type Endpoint, formatEndpoint, isLoopback, isMulticast } from '../../src/address.js';
import type { RtpSession } from '../../src/sdp/description.js';
import { familyOf, findInterface } from './interfaces.js';

/** One socket to open. */
export interface Binding extends Endpoint {
  session: number;
  channel: 'rtp' | 'rtcp';
  /** `address` is a group to join. Binding to it keeps other groups on the same port out. */
  isGroup: boolean;
  /** For source-specific multicast. */
  sources: string[];
  interface: string | undefined;
}

export function bindingsOf(sessions: readonly RtpSession[], wantedInterface: string | undefined): Binding[] {
  const bindings = new Map<string, Binding>();
  const add = ({ address, port }: Endpoint, session: number, channel: Binding['channel']): void => {
    const isGroup = isIP(address) !== 0 && isMulticast(address);
    const { filter } = sessions[session] as RtpSession;
    const sources = isGroup && filter?.mode === 'incl' ? [...new Set(filter.sources)] : [];
    const local = { address: isGroup ? address : localAddress(address, wantedInterface), port };
    const key = formatEndpoint(local);
    if (!bindings.has(key))
      bindings.set(key, { ...local, session, channel, isGroup, sources, interface: wantedInterface });
  };
  for (const [index, { rtp }] of sessions.entries()) add(rtp, index, 'rtp');
  for (const [index, { rtcp }] of sessions.entries()) add(rtcp, index, 'rtcp');
  return [...bindings.values()];
}

function isOwn(address: string): boolean {
  return Object.values(networkInterfaces()).some((own) => own?.some((each) => each.address === address));
}

/** An address that is not ours is the sender's, or lies beyond a NAT: it says only which port to listen on. */
function localAddress(address: string, wantedInterface: string | undefined): string {
  if (address === 'localhost') return '127.0.0.1';
  if (isLoopback(address) || (isOwn(address) && !address.startsWith('fe80:'))) return address;
  const family = familyOf(address);
  const chosen = wantedInterface === undefined ? undefined : findInterface(wantedInterface, family);
  return chosen?.address?.replace(/^fe80:.*/, `$&%${chosen.name}`) ?? wildcardOf(address);
}

/** The address that stands for all local addresses of the same family. */
export function wildcardOf(address: string): string {
  return familyOf(address) === 6 ? '::' : '0.0.0.0';
}

/** Such a group is bound together with its interface, so it never gets another interface's packets. */
export function isLinkLocalGroup(address: string): boolean {
  return /^ff.[12]:/.test(address);
}

export function describeBinding(binding: Binding): string {
  const from = binding.sources.length > 0 ? ` from ${binding.sources.join(', ')}` : '';
  const on = binding.isGroup
    ? ` on ${binding.interface ? `interface ${binding.interface}` : 'the default interface'}`
    : '';
  return formatEndpoint(binding) + from + on;
}

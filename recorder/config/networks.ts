/** Networks and ranges of ports in a config. */
import { BlockList, isIP } from 'node:net';
import { isLoopback, isMulticast } from '../../src/address.js';
import { wildcardOf } from '../net/binding.js';
import { familyOf } from '../net/interfaces.js';
import { IP_ADDRESS, type ValueType } from '../settings/settings.js';

export interface Network {
  address: string;
  prefix: number;
}

/** `first` is even, since RTP takes an even port and RTCP the next. */
export interface PortRange {
  first: number;
  pairs: number;
}

export const NETWORK: ValueType<Network> = {
  placeholder: 'network',
  expected: 'an IP address, or a network such as 192.0.2.0/24',
  parse(text) {
    const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
    const allBits = familyOf(address) === 4 ? 32 : 128;
    const prefix = Number(bits ?? allBits);
    return isIP(address) && prefix <= allBits ? { address, prefix } : undefined;
  },
};

export const PORT_RANGE: ValueType<PortRange> = {
  placeholder: 'first-last',
  expected: 'a range of ports from 1024 such as 20000-29999, which holds an even port and the next',
  parse(text) {
    const [low = 0, high = 0] = /^(\d{1,5}) *- *(\d{1,5})$/.exec(text.trim())?.slice(1).map(Number) ?? [];
    const first = low + (low % 2);
    const pairs = Math.floor((high - first + 1) / 2);
    return low >= 1024 && high <= 65_535 && pairs > 0 ? { first, pairs } : undefined;
  },
};

export const UNICAST_ADDRESS: ValueType<string> = {
  ...IP_ADDRESS,
  expected: 'the IP address of one machine',
  parse(text) {
    const address = IP_ADDRESS.parse(text);
    return address && !isMulticast(address) && address !== wildcardOf(address) ? address : undefined;
  },
};

/** Says whether an address is in one of the networks. With none, whether it is loopback. */
export function allowing(networks: readonly Network[] | undefined): (address: string) => boolean {
  if (!networks) return isLoopback;
  const list = new BlockList();
  for (const { address, prefix } of networks) list.addSubnet(address, prefix, `ipv${familyOf(address)}`);
  return (address) => list.check(address.replace(/%.*/, ''), `ipv${familyOf(address)}`);
}

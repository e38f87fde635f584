import { isIP, isIPv4, SocketAddress } from 'node:net';

export interface Endpoint {
  address: string;
  port: number;
}

/** Node takes 10 ms to compile its pattern for IPv6, which most runs can do without. */
function isIPv6(text: string): boolean {
  return text.indexOf(':') !== text.lastIndexOf(':') && isIP(text) === 6;
}

/** The spelling that sockets report, so that addresses compare as strings. */
export function canonicalAddress(address: string): string {
  if (!isIPv6(address) || address.includes('%')) return address;
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

export function isMulticast(address: string): boolean {
  return isIPv4(address) ? Number.parseInt(address, 10) >> 4 === 0xe : /^ff[0-9a-f]{2}:/i.test(address);
}

export function isLoopback(address: string): boolean {
  return address === 'localhost' || address === '::1' || /^(::ffff:)?127\.\d+\.\d+\.\d+$/.test(address);
}

export function formatEndpoint({ address, port }: Endpoint): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** Reads `HOST`, `HOST:PORT`, `[V6]`, `[V6]:PORT` or a bare IPv6 address. */
export function parseHostPort(text: string): { address: string; port: number | undefined } | undefined {
  if (isIPv6(text)) return { address: canonicalAddress(text), port: undefined };
  const [, bracketed, plain, port] = /^(?:\[([^\]\s]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const address = bracketed ?? plain;
  if (address === undefined || Number(port) > 65_535) return undefined;
  return { address: canonicalAddress(address), port: port === undefined ? undefined : Number(port) };
}

export function parseEndpoint(text: string): Endpoint | undefined {
  const parsed = parseHostPort(text);
  return parsed?.port === undefined ? undefined : { address: parsed.address, port: parsed.port };
}

/** The 4 or 16 bytes of an IP address; undefined for a host name. */
export function addressToBytes(address: string): Buffer | undefined {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  if (!isIPv6(address)) return undefined;
  const hexOf = (groups = ''): string =>
    groups
      .split(':')
      .filter(Boolean)
      .map((group) => addressToBytes(group)?.toString('hex') ?? group.padStart(4, '0'))
      .join('');
  const [head, tail] = address.replace(/%.*/, '').split('::');
  return Buffer.from(hexOf(head).padEnd(32 - hexOf(tail).length, '0') + hexOf(tail), 'hex');
}

export function bytesToAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return canonicalAddress(bytes.toString('hex').replace(/(.{4})(?=.)/g, '$1:'));
}

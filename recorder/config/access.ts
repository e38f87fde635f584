/** Who may use the servers. */
import { createHash, timingSafeEqual } from 'node:crypto';
import { type Endpoint, isLoopback, parseHostPort } from '../../src/address.js';

export interface Access {
  token: string | undefined;
  /** Names that the Host header may have, besides loopback's and the address that was connected to. */
  hosts: readonly string[];
}

const MIN_TOKEN_CHARACTERS = 12;

export function accessFault(listen: Endpoint | undefined, token: string | undefined): string | undefined {
  if (!listen || isLoopback(listen.address) || (token?.length ?? 0) >= MIN_TOKEN_CHARACTERS) return undefined;
  return `${listen.address} is not loopback, so it needs a token of at least ${MIN_TOKEN_CHARACTERS} characters; set ASFREC_TOKEN, or "token" in a config`;
}

export function isSameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** Programs send the token as a bearer. Browsers ask for it as a password, with any user name. */
export function isAuthorized({ token }: Access, authorization = ''): boolean {
  const [, scheme = '', value = ''] = /^(\w+) +(.+)$/.exec(authorization) ?? [];
  const given =
    scheme.toLowerCase() === 'basic'
      ? Buffer.from(value, 'base64')
          .toString()
          .replace(/^[^:]*:/, '')
      : value;
  return token === undefined || isSameSecret(given, token);
}

/**
 * Returns the header that shows a request to come from another site's page: Origin for a cross-site request, or Host
 * for DNS rebinding.
 */
export function foreignHeader(
  { hosts }: Access,
  localAddress: string,
  host = '',
  origin?: string,
): 'Host' | 'Origin' | undefined {
  const name = parseHostPort(host.toLowerCase())?.address ?? '';
  if (
    !isLoopback(name) &&
    name !== localAddress.replace(/^::ffff:/, '') &&
    !hosts.some((each) => each.toLowerCase() === name)
  )
    return 'Host';
  return origin === undefined || origin.toLowerCase().replace(/^https?:\/\//, '') === host.toLowerCase()
    ? undefined
    : 'Origin';
}

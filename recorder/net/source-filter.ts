/** A source in `a=source-filter` may be a host name (RFC 4570, 3). Sockets and the Recorder need its addresses. */
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { canonicalAddress } from '../../src/address.js';
import { AsfrecError } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import type { RtpSession, SessionDescription } from '../../src/sdp/description.js';
import { familyOf, networkError } from './interfaces.js';

/** A name server that does not answer must not hold up the daemon's other sessions for long. */
const LOOKUP_TIMEOUT_MS = 5000;

/** Replaces each name with all its addresses in the session's address family. The SDP's text keeps the names. */
export async function resolveSourceFilters(description: SessionDescription): Promise<SessionDescription> {
  const names = new Set(description.sessions.flatMap(({ filter }) => filter?.sources.filter((s) => !isIP(s)) ?? []));
  if (names.size === 0) return description;
  if (names.size > LIMITS.sourceFilterNames)
    throw new AsfrecError('LIMIT', `a=source-filter has more than the limit of ${LIMITS.sourceFilterNames} host names`);
  const found = new Map(await Promise.all([...names].map(async (name) => [name, await addressesOf(name)] as const)));
  return { ...description, sessions: description.sessions.map((session) => withAddresses(session, found)) };
}

function withAddresses(session: RtpSession, found: ReadonlyMap<string, string[]>): RtpSession {
  const { filter, rtp } = session;
  if (!filter) return session;
  const family = familyOf(rtp.address);
  const sources = filter.sources.flatMap((source) => {
    const addresses = found.get(source)?.filter((address) => familyOf(address) === family) ?? [source];
    if (addresses.length > 0 || filter.mode === 'excl') return addresses;
    throw new AsfrecError('NETWORK', `cannot ${finding(source)}: it has no IPv${family} address`);
  });
  return { ...session, filter: { ...filter, sources: [...new Set(sources)] } };
}

function finding(name: string): string {
  return `find ${name.slice(0, 255)}, which a=source-filter names`;
}

async function addressesOf(name: string): Promise<string[]> {
  if (name === 'localhost') return ['127.0.0.1', '::1'];
  // The resolver would read a mistyped address such as 192.0.2 as another address.
  if (/^[\d.]+$/.test(name) || !/^[\w.-]{1,254}$/.test(name))
    throw new AsfrecError('BAD_SDP', `cannot ${finding(name)}: it is neither an IP address nor a host name`);
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error('the name server did not answer')), LOOKUP_TIMEOUT_MS);
  });
  try {
    const results = await Promise.race([lookup(name, { all: true }), timeout]);
    return results.map(({ address }) => canonicalAddress(address));
  } catch (error) {
    throw networkError(finding(name), error);
  } finally {
    clearTimeout(timer);
  }
}

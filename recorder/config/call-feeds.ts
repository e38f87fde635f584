/** The ways in which calls reach the daemon, with their defaults filled in. Each can be passed to another thread. */
import { type Endpoint, isLoopback } from '../../src/address.js';
import { messageOf } from '../../src/errors.js';
import { bindingsOfSpec } from './clashes.js';
import type { Fault } from './json-file.js';
import { DEFAULT_CALL_FILE_NAME } from './names.js';
import type { Network, PortRange } from './networks.js';
import { type ConfigFile, DEFAULT_SETTINGS, type NamedSettings, type SessionSpec } from './schema.js';

export interface CallSettings extends NamedSettings {
  maxCalls: number;
  maxHold: number;
}

export interface SiprecSpec extends CallSettings {
  kind: 'siprec';
  listen: Endpoint;
  ports: PortRange;
  allow?: Network[] | undefined;
  advertise?: string | undefined;
}

export interface MirrorSpec extends CallSettings {
  kind: 'mirror';
  interface: string;
  ringSize: number;
}

export type CallFeedSpec = SiprecSpec | MirrorSpec;

/** A call is one file, so what `defaults` says about the ends of files does not reach it. */
function callDefaults(defaults: ConfigFile['defaults']): Omit<CallSettings, 'name'> {
  return {
    ...DEFAULT_SETTINGS,
    fileName: DEFAULT_CALL_FILE_NAME,
    ...defaults,
    when: 'always',
    segment: 86_400_000,
    segmentSize: undefined,
    idle: 60_000,
    maxHold: 3_600_000,
    maxCalls: 2000,
  };
}

export function siprecSpec(own: NonNullable<ConfigFile['siprec']>, defaults: ConfigFile['defaults']): SiprecSpec {
  return {
    ...callDefaults(defaults),
    kind: 'siprec',
    name: 'siprec',
    listen: { address: '127.0.0.1', port: 5060 },
    ports: { first: 20_000, pairs: 5000 },
    ...own,
  };
}

export function mirrorSpec(own: NonNullable<ConfigFile['mirror']>, defaults: ConfigFile['defaults']): MirrorSpec {
  return { ...callDefaults(defaults), kind: 'mirror', name: 'mirror', ringSize: 64 * 2 ** 20, ...own };
}

/** How many calls of two parties there can be at a time. */
export function mostCalls(spec: CallFeedSpec): number {
  return spec.kind === 'siprec' ? Math.min(spec.maxCalls, Math.ceil(spec.ports.pairs / 2)) : spec.maxCalls;
}

export function* siprecFaults(
  { listen, allow }: SiprecSpec,
  servers: Pick<ConfigFile, 'http' | 'rtsp'>,
): Generator<Fault> {
  const path = ['siprec', 'listen'];
  if (!allow && !isLoopback(listen.address))
    yield { path, message: `${listen.address} is not loopback, so "allow" must list the addresses that may send` };
  for (const key of ['http', 'rtsp'] as const)
    if (listen.port > 0 && servers[key]?.port === listen.port)
      yield { path, message: `"${key}" has this port too; move one of them` };
}

/** What no retry can mend. The privilege and the interface are tried when the port is opened. */
export async function mirrorFaults(): Promise<Fault[]> {
  const { ringLibc } = await import('../net/ring/packet-socket.js');
  try {
    ringLibc();
    return [];
  } catch (error) {
    return [{ path: ['mirror'], message: messageOf(error) }];
  }
}

export function siprecWarnings({ ports: { first, pairs } }: SiprecSpec, sessions: readonly SessionSpec[]): string[] {
  const inside = sessions.find((spec) =>
    bindingsOfSpec(spec).some(({ port }) => port >= first && port < first + 2 * pairs),
  );
  return inside
    ? [`session ${inside.name}: its port is among siprec.ports, so a call may take it while it is closed`]
    : [];
}

/** The `cluster` key, and which sessions a cluster can move. */
import { hostname, networkInterfaces } from 'node:os';
import { type Endpoint, formatEndpoint } from '../../src/address.js';
import { bindingsOfSpec } from './clashes.js';
import type { SessionSpec } from './schema.js';

export interface ClusterConfig {
  /** It may hold a password. */
  database: string;
  node: string;
  /** How other nodes reach this node's API, with no slash at the end. */
  url?: string | undefined;
}

/** Any node can join a group or call a camera, but a unicast sender aims at one machine. */
export function isMovable(spec: SessionSpec): boolean {
  return 'camera' in spec.source || bindingsOfSpec(spec).every(({ channel, isGroup }) => isGroup || channel === 'rtcp');
}

export function replicasFault(spec: SessionSpec, replicas = 1): string | undefined {
  return replicas > 1 && !isMovable(spec)
    ? 'a unicast port belongs to one node, so only multicast and RTSP sessions can have replicas'
    : undefined;
}

/** A wildcard stands for the machine's only address, or for its name if it has several. */
export function urlOfServer({ address, port }: Endpoint): string {
  if (address !== '0.0.0.0' && address !== '::') return `http://${formatEndpoint({ address, port })}`;
  const [only, ...others] = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, family }) => !internal && family === 'IPv4');
  return `http://${others.length > 0 ? hostname() : (only?.address ?? '127.0.0.1')}:${port}`;
}

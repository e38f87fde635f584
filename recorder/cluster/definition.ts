/** A session as nodes pass it to each other. */
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { sessionKey } from '../config/names.js';
import { DEFAULT_SETTINGS, type SessionSettings, type SessionSpec } from '../config/schema.js';

export interface SharedSession {
  key: string;
  name: string;
  /** With no password. */
  source: string;
  owner: 'config' | 'api';
  replicas: number;
  isStopped: boolean;
  digest: string;
  /** JSON, with any password and keys. It must reach no log and no answer. */
  definition: string;
}

/** These describe a machine, so a session that does not set them gets those of the node that records it. */
const MACHINE_KEYS: readonly string[] = ['interface', 'receiver', 'onSegment'];

function share(spec: SessionSpec, owner: SharedSession['owner'], travels: (key: string) => boolean): SharedSession {
  const { name, source, replicas = 1, ...settings } = spec;
  const definition = JSON.stringify({
    ...Object.fromEntries(Object.entries(settings).filter(([key]) => travels(key))),
    name,
    source: 'sdp' in source ? { ...source, sdp: Buffer.from(source.sdp).toString('base64') } : source,
  });
  const digest = createHash('sha256').update(`${owner}${definition}`).digest('base64').slice(0, 22);
  return { key: sessionKey(name), name, source: source.name, owner, replicas, isStopped: false, digest, definition };
}

export function sharedFromConfig(spec: SessionSpec, defaults: SessionSettings): SharedSession {
  const isDefault = (key: string): boolean => isDeepStrictEqual(Reflect.get(spec, key), Reflect.get(defaults, key));
  return share(spec, 'config', (key) => !(MACHINE_KEYS.includes(key) && isDefault(key)));
}

/** What the request left out follows the defaults of the node that records it. */
export function sharedFromRequest(spec: SessionSpec, request: object): SharedSession {
  return share(spec, 'api', (key) => key in request);
}

export function specOfShared({ owner, definition }: SharedSession, defaults: SessionSettings): SessionSpec {
  const { source, ...own } = JSON.parse(definition);
  const inherited = Object.entries(defaults).filter(([key]) => owner === 'api' || MACHINE_KEYS.includes(key));
  return {
    ...DEFAULT_SETTINGS,
    ...Object.fromEntries(inherited),
    ...own,
    source: 'sdp' in source ? { ...source, sdp: new Uint8Array(Buffer.from(source.sdp, 'base64')) } : source,
  };
}

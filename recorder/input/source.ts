import { resolve } from 'node:path';
import { type Endpoint, parseEndpoint } from '../../src/address.js';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { type Overrides, withPayloads } from '../../src/recognition/given.js';
import { matrixSessionsOf } from '../../src/repair/matrix-fec.js';
import {
  bareSession,
  describeSessions,
  parseSdp,
  requireSessions,
  type SessionDescription,
} from '../../src/sdp/description.js';
import { MAX_SDP_FILE_BYTES } from '../../src/sdp/normalise.js';
import { decodeText } from '../../src/text.js';
import { type CameraAddress, parseCameraUrl, shownUrl } from '../camera/address.js';
import type { CameraOptions } from '../camera/feed.js';
import type { Log } from '../log.js';
import type { Feed } from '../net/feed.js';
import { SocketFeed, type SocketOptions } from '../net/socket-feed.js';
import { resolveSourceFilters } from '../net/source-filter.js';
import { readStart } from './files.js';

/** What to record, with all that had to be read from files. It can be passed to another thread. */
export type InputSpec = { name: string } & (
  | { sdp: Uint8Array }
  | { endpoint: Endpoint; hasFec?: boolean }
  | { camera: CameraAddress }
);

export interface PasswordOptions {
  passwordFile?: string | undefined;
  passwordEnv?: string | undefined;
}

const MAX_PASSWORD_BYTES = 4096;

export interface Input {
  description: SessionDescription;
  feed: Feed;
}

export function isUrl(source: string): boolean {
  return /^[a-z]{2,}:\/\//i.test(source);
}

/** From the path of an SDP file, which is relative to `base`, or from a URL. */
export async function readSource(text: string, options: PasswordOptions = {}, base = '.'): Promise<InputSpec> {
  if (!isUrl(text)) {
    const path = base === '.' ? text : resolve(base, text);
    return aboutFile(path, async () => sdpSource(text, await readStart(path, MAX_SDP_FILE_BYTES)));
  }
  if (/^rtsps?:/i.test(text)) {
    const camera = parseCameraUrl(text);
    return {
      name: shownUrl(camera.url),
      camera: { ...camera, password: (await readPassword(options, base)) ?? camera.password },
    };
  }
  // VLC writes "listen here" as rtp://@HOST:PORT, and may leave the host out.
  const [, rest = '', fec] = /^rtp:\/\/@?(.*?)\/?(\?fec)?$/is.exec(text) ?? [];
  const endpoint = parseEndpoint(rest.replace(/^:/, '0.0.0.0:'));
  if (!endpoint?.port)
    throw new AsfrecError('USAGE', 'the source must be an SDP file, rtp://HOST:PORT or an rtsp:// URL');
  if (fec && endpoint.port + 4 > 65_535) throw new AsfrecError('USAGE', '?fec needs the port plus 2 and plus 4');
  return { name: text, endpoint, ...(fec && { hasFec: true }) };
}

async function readPassword({ passwordFile, passwordEnv }: PasswordOptions, base: string): Promise<string | undefined> {
  if (passwordFile !== undefined) {
    const bytes = await aboutFile(passwordFile, () => readStart(resolve(base, passwordFile), MAX_PASSWORD_BYTES));
    return decodeText(bytes).split(/[\r\n]/)[0];
  }
  if (passwordEnv !== undefined && process.env[passwordEnv] === undefined) {
    throw new AsfrecError('USAGE', 'the environment has no variable of the name that was given for the password');
  }
  return passwordEnv && process.env[passwordEnv];
}

/** Throws if the SDP has nothing to record. */
export function sdpSource(name: string, sdp: Uint8Array): InputSpec {
  requireSessions(parseSdp(sdp));
  // A small Buffer is part of a pool, all of which would be copied to another thread.
  return { name, sdp: new Uint8Array(sdp) };
}

/** A camera's description is empty here, since it is known only after DESCRIBE. */
export function descriptionOf(source: InputSpec): SessionDescription {
  if ('sdp' in source) return parseSdp(source.sdp);
  if ('camera' in source) return describeSessions([]);
  const session = bareSession(source.endpoint);
  return describeSessions([session, ...(source.hasFec ? matrixSessionsOf(session) : [])]);
}

export async function openSource(
  source: InputSpec,
  options: SocketOptions & CameraOptions & Pick<Overrides, 'payload'>,
): Promise<Input> {
  if ('camera' in source) {
    const feed = await (await import('../camera/feed.js')).CameraFeed.describe(source.camera, options);
    return { description: feed.link.camera.description, feed };
  }
  const described = await resolveSourceFilters(descriptionOf(source));
  const description = options.payload ? withPayloads(described, options.payload) : described;
  return { description, feed: new SocketFeed(description.sessions, options) };
}

export function warnAbout({ warnings, skipped }: SessionDescription, log: Log): void {
  for (const warning of warnings) log.warn(warning);
  for (const { line, reason } of skipped) log.warn(`skipping "${line}": it ${reason}`);
}

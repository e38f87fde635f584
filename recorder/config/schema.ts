/** The daemon's config. This one schema validates a file and a request, and yields the JSON Schema for editors. */

import { z } from 'zod';
import { isMulticast } from '../../src/address.js';
import { LIMITS } from '../../src/limits.js';
import type { InputSpec } from '../input/source.js';
import {
  choice,
  duration,
  IP_ADDRESS,
  LISTEN_ADDRESS,
  numberIn,
  PASSWORD_SETTINGS,
  SETTINGS,
  type Setting,
  type Settings,
  size,
  type ValueType,
} from '../settings/settings.js';
import { ARCHIVE } from './archive.js';
import { keys, listOf, settingField, text, typed } from './fields.js';
import { DEFAULT_FILE_NAME, FILE_NAME } from './names.js';
import { NETWORK, PORT_RANGE, UNICAST_ADDRESS } from './networks.js';
import { CRON, TIME, TIME_ZONE } from './schedule.js';

/** What the daemon has beyond `record`'s flags. */
const DAEMON_SETTINGS = {
  segment: { help: 'start a new file after this long', type: duration(1000, 30 * 86_400_000), default: '1h' },
  segmentSize: { help: 'start a new file at this size', type: size(100_000) },
  when: {
    help: "record always, by the SDP's t= and r= lines, or only while packets flow",
    type: choice('always', 'sdp', 'packets'),
    default: 'always',
  },
  idle: {
    help: 'with "when": "packets", the silence that ends a file',
    type: duration(200, LIMITS.recordingMs),
    default: '10s',
  },
  maxSilence: {
    help: 'how long a source may send nothing before that is a fault, unless "when" is "packets"',
    type: duration(1000),
    default: '10s',
  },
  start: { help: 'when to start: once, or each day', type: TIME },
  stop: { help: 'when to stop: once, or each day', type: TIME },
  cron: { help: 'when to start, as a cron pattern; needs "duration"', type: CRON },
  duration: { help: 'how long to record from each start', type: duration(1000) },
  timeZone: { help: 'for times, cron and file names', type: TIME_ZONE, default: 'UTC' },
  fileName: { help: 'the template for paths under the directory', type: FILE_NAME, default: DEFAULT_FILE_NAME },
} as const satisfies Record<string, Setting>;

const ALL_SETTINGS: Record<string, Setting> = { ...SETTINGS, ...DAEMON_SETTINGS };

export type SessionSettings = Settings &
  Settings<typeof DAEMON_SETTINGS> & { onSegment?: string[] | undefined; replicas?: number | undefined };

export const DEFAULT_SETTINGS = Object.fromEntries(
  Object.entries(ALL_SETTINGS).map(([name, setting]) => [
    name,
    'type' in setting && setting.default !== undefined ? setting.type.parse(setting.default) : setting.default,
  ]),
) as SessionSettings;

const settings = {
  ...(Object.fromEntries(
    Object.entries(ALL_SETTINGS).map(([name, setting]) => [name, settingField(setting).optional()]),
  ) as {
    [K in keyof Omit<SessionSettings, 'onSegment' | 'replicas'>]: z.ZodOptional<z.ZodType<SessionSettings[K]>>;
  }),
  onSegment: z
    .array(z.string({ error: 'expected text in quotes' }), {
      error: 'expected a list such as ["upload", "{path}"]; there is no shell',
    })
    .describe('a command and its arguments, run for each finished file')
    .optional(),
};

const NAME: ValueType<string> = {
  placeholder: 'name',
  expected: 'up to 64 letters, digits, spaces, dots, hyphens and underscores, starting with a letter or a digit',
  parse: (name) =>
    /^[\p{L}\p{N}][\p{L}\p{M}\p{N} ._-]{0,63}$/u.test(name.trim()) ? name.trim().normalize() : undefined,
};

const GROUP: ValueType<string> = {
  ...IP_ADDRESS,
  expected: 'a multicast address',
  parse: (address) => (isMulticast(address.trim()) ? IP_ADDRESS.parse(address) : undefined),
};

const name = typed(NAME, "the session's name");
const source = text('an SDP file, rtp://HOST:PORT or an rtsp:// URL');

const MAX_REPLICAS = 8;
const replicas = typed(numberIn(1, MAX_REPLICAS, true), 'how many nodes of a cluster record it').optional();

const { passwordFile, passwordEnv } = PASSWORD_SETTINGS;
const session = keys({
  name,
  source,
  passwordFile: typed(passwordFile.type, passwordFile.help).optional(),
  passwordEnv: typed(passwordEnv.type, passwordEnv.help).optional(),
  replicas,
  ...settings,
});

const { onSegment: _command, fileName: _path, ...harmless } = settings;

/** A session added through the API. It cannot name a file or a command. */
export const REQUESTED_SESSION = keys(
  { name, source: source.optional(), sdp: text("the SDP's text").optional(), replicas, ...harmless },
  (key) => (key in session.shape ? 'it can be set only in the config file' : undefined),
);

const sap = keys({
  groups: listOf(typed(GROUP, 'a group'), 'where announcements are heard').min(1, 'is empty').optional(),
  match: keys({
    title: listOf(text('a part of a title'), 'any of these in s=, in any letter case').optional(),
    media: listOf(text('a kind of media'), 'any of these in an m= line').optional(),
    from: listOf(typed(IP_ADDRESS, 'an address'), 'announced from any of these').optional(),
  })
    .describe('which announcements to record')
    .optional(),
  maxSessions: typed(numberIn(1, 1000, true), 'the most that are recorded at a time').optional(),
  timeout: typed(duration(1000), 'the least silence after which an announcement has lapsed').optional(),
  ...settings,
});

const {
  when,
  maxSilence,
  start,
  stop,
  cron,
  duration: _duration,
  interface: _interface,
  feedback,
  feedbackPort,
  transport,
  fingerprint,
  ...settingsOfCalls
} = settings;

/** The keys of every way in for calls. A call has no schedule or camera, and nothing is sent to its parties. */
const callKeys = {
  ...settingsOfCalls,
  name: typed(NAME, 'the session name that its recordings, logs and metrics have').optional(),
  maxCalls: typed(numberIn(1, LIMITS.daemonSessions, true), 'the most calls at a time').optional(),
  idle: typed(duration(200, LIMITS.recordingMs), 'the silence that ends a call with no BYE').optional(),
  maxHold: typed(duration(1000, LIMITS.recordingMs), 'the same, while the call is on hold').optional(),
};

const siprec = keys(
  {
    listen: typed(LISTEN_ADDRESS, 'where SIP is heard, over UDP and TCP').optional(),
    ports: typed(PORT_RANGE, 'the UDP ports for media; a stream takes two').optional(),
    allow: listOf(typed(NETWORK, 'an address or a network'), 'who may send SIP and media')
      .min(1, 'is empty')
      .optional(),
    advertise: typed(UNICAST_ADDRESS, 'the address that peers are told to send to, as behind a NAT').optional(),
    ...callKeys,
  },
  (key) => (key in settings ? 'it does not apply to calls' : undefined),
);

const DEVICE: ValueType<string> = {
  placeholder: 'name',
  expected: "an interface's name, such as eth1",
  // Linux has room for 15 bytes, and would take what is before a colon for the whole name.
  parse: (name) =>
    /^[^\s/:\p{Cc}]+$/u.test(name.trim()) && Buffer.byteLength(name.trim()) <= 15 ? name.trim() : undefined,
};

const MAX_RING_BYTES = 2 ** 30;
const RING_SIZE: ValueType<number> = {
  ...size(1e6),
  expected: 'a size from 1MB to 1GiB',
  parse(text) {
    const bytes = size(1e6).parse(text);
    return bytes !== undefined && bytes <= MAX_RING_BYTES ? bytes : undefined;
  },
};

const { receiver: _receiver, ...overheardCallKeys } = callKeys;

const mirror = keys(
  {
    interface: typed(DEVICE, 'the interface that the mirrored traffic arrives on'),
    ringSize: typed(RING_SIZE, 'the memory in which frames wait to be read').optional(),
    ...overheardCallKeys,
  },
  (key) => (key in settings ? 'it does not apply to a mirror port' : undefined),
);

const NODE: ValueType<string> = {
  placeholder: 'name',
  expected: 'up to 64 ASCII letters, digits, dots, hyphens and underscores, starting with a letter or a digit',
  parse: (name) => /^[a-z\d][\w.-]{0,63}$/i.exec(name.trim())?.[0],
};

/** A password with a bare `/`, `?` or `#` would be taken for other parts of the URL, which errors quote. */
function isDatabaseUrl(url: string): boolean {
  return /^postgres(ql)?:\/\/[^/?#]*([/?][^@#]*)?$/.test(url) && URL.canParse(url);
}

const cluster = keys({
  database: text("the URL of the cluster's PostgreSQL").refine(
    isDatabaseUrl,
    'expected postgres://USER[:PASSWORD]@HOST[:PORT]/DATABASE, with the password percent-encoded',
  ),
  node: typed(NODE, "this node's name, which no other may have"),
  url: text("how other nodes reach this node's API")
    .refine(
      (url) => /^https?:\/\/[^@?#\s]+$/.test(url) && URL.canParse(url),
      'expected a URL such as http://192.0.2.1:8080, with no password or query',
    )
    .optional(),
});

export const CONFIG = keys(
  {
    $schema: z.string().optional(),
    directory: text('the directory for the recordings'),
    http: typed(LISTEN_ADDRESS, 'where the API and the web page listen').optional(),
    rtsp: typed(LISTEN_ADDRESS, 'where recordings are served by RTSP').optional(),
    workers: typed(numberIn(1, 256, true), 'the threads that the sessions are spread over').optional(),
    token: text('the secret that clients must give').optional(),
    hosts: listOf(text('a host name'), 'names by which browsers reach the server').optional(),
    logLevel: typed(choice('info', 'warn', 'error'), 'the least that is logged').optional(),
    retention: keys({
      maxAge: typed(duration(1000), 'delete recordings that ended longer ago').optional(),
      maxSize: typed(size(1), 'delete the oldest while all together are larger').optional(),
      minFree: typed(size(1), 'delete the oldest while the disk has less room').optional(),
    }).optional(),
    archive: ARCHIVE.describe('upload finished files to an S3 store').optional(),
    defaults: keys({ ...settings, replicas })
      .describe('settings for every session')
      .optional(),
    sessions: listOf(session, 'what to record')
      .max(LIMITS.daemonSessions, `has more than the limit of ${LIMITS.daemonSessions}`)
      .optional(),
    cluster: cluster.describe('share sessions with other daemons, through PostgreSQL').optional(),
    sap: sap.describe('record multicast sessions that SAP announces').optional(),
    siprec: siprec.describe('answer SIPREC and plain SIP calls, and record each').optional(),
    mirror: mirror.describe('follow the SIP calls on a mirror port, and record each; on Linux').optional(),
  },
  (key) => (key in settings ? 'put it in "defaults" or in a session' : undefined),
);

export type ConfigFile = z.output<typeof CONFIG>;
export type RetentionRules = NonNullable<ConfigFile['retention']>;

export function jsonSchema(): unknown {
  return z.toJSONSchema(CONFIG, { io: 'input', reused: 'ref' });
}

export interface NamedSettings extends SessionSettings {
  name: string;
}

/** All that it takes to run a session. It can be passed to another thread. */
export interface SessionSpec extends NamedSettings {
  source: InputSpec;
}

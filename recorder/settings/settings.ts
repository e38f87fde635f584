/** How to record. Each setting is defined once, as a flag of `record` and as a key of the daemon's config. */

import { isIP } from 'node:net';
import { canonicalAddress, type Endpoint, parseEndpoint } from '../../src/address.js';
import { PARITY_SYNTAX, parseParityPercent } from '../../src/integrity/percent.js';
import { LIMITS } from '../../src/limits.js';
import { MAX_PAYLOAD_OPTIONS, PAYLOAD_SYNTAX, parsePayloadOption } from '../../src/sdp/payload-option.js';
import {
  durationAmbiguity,
  formatBytes,
  formatDuration,
  parseBytes,
  parseDurationMs,
  unitlessDuration,
  unitlessSize,
} from './units.js';

/** Reads a value as people type it. */
export interface ValueType<T> {
  /** For `--help`. */
  readonly placeholder: string;
  /** Completes "expected …". */
  readonly expected: string;
  readonly choices?: readonly string[];
  parse(text: string): T | undefined;
  /** Why a config refuses this text, although it can be parsed. */
  ambiguity?(text: string): string | undefined;
  /** How a text with no unit is read, for a config's warning. */
  unitless?(text: string): string | undefined;
}

export function duration(minMs = 0, maxMs: number = Number.MAX_SAFE_INTEGER): ValueType<number> {
  const max =
    maxMs < Number.MAX_SAFE_INTEGER
      ? `, at most ${maxMs >= 86_400_000 ? `${maxMs / 86_400_000}d` : `${maxMs / 1000}s`}`
      : '';
  return {
    placeholder: 'time',
    expected: `a duration such as 500ms, 90s or 1h30m${minMs > 1 ? `, at least ${formatDuration(minMs)}` : ''}${max}`,
    ambiguity: durationAmbiguity,
    unitless: unitlessDuration,
    parse(text) {
      const value = parseDurationMs(text);
      return value !== undefined && value >= minMs && value <= maxMs ? value : undefined;
    },
  };
}

export function size(minBytes: number): ValueType<number> {
  return {
    placeholder: 'size',
    expected: `a size such as 500MB, 20GB or 1.5TiB${minBytes > 1 ? `, at least ${formatBytes(minBytes)}` : ''}`,
    unitless: unitlessSize,
    parse: (text) => ((parseBytes(text) ?? 0) >= minBytes ? parseBytes(text) : undefined),
  };
}

export function choice<const T extends string>(...choices: T[]): ValueType<T> {
  return {
    placeholder: choices.join('|'),
    expected: choices.join(' or '),
    choices,
    parse: (text) => choices.find((each) => each === text.trim().toLowerCase()),
  };
}

export function numberIn(min: number, max: number, whole = false): ValueType<number> {
  return {
    placeholder: 'n',
    expected: `a ${whole ? 'whole ' : ''}number from ${min} to ${max}`,
    parse(text) {
      const value = text.trim() === '' ? Number.NaN : Number(text);
      return value >= min && value <= max && (!whole || Number.isInteger(value)) ? value : undefined;
    },
  };
}

export const STREAM_NUMBER: ValueType<number> = numberIn(1, 1e6, true);

export function anyText(placeholder: string, expected = `a ${placeholder}`): ValueType<string> {
  return { placeholder, expected, parse: (text) => text.trim() || undefined };
}

export const INTERFACE: ValueType<string> = anyText('addr', "an interface's address or name");

export const IP_ADDRESS: ValueType<string> = {
  placeholder: 'addr',
  expected: 'an IP address',
  parse: (text) => (isIP(text.trim()) ? canonicalAddress(text.trim()) : undefined),
};

const FINGERPRINT: ValueType<string> = {
  placeholder: 'hex',
  expected: '64 hexadecimal digits',
  parse: (text) => /^[0-9a-f]{64}$/.exec(text.replace(/[:\s]/g, '').toLowerCase())?.[0],
};

const PAYLOAD: ValueType<string> = {
  placeholder: 'type=format',
  expected: PAYLOAD_SYNTAX,
  parse: (text) => parsePayloadOption(text) && text.trim(),
};

const PARITY: ValueType<number> = { placeholder: 'percent', expected: PARITY_SYNTAX, parse: parseParityPercent };

/** A camera's password. These belong to one source, and are never a default for others. */
export const PASSWORD_SETTINGS = {
  passwordFile: { help: "a file whose first line is the camera's password", type: anyText('file') },
  passwordEnv: { help: "an environment variable that holds the camera's password", type: anyText('name') },
} as const satisfies Record<string, Setting>;

/** A port alone means loopback. */
export const LISTEN_ADDRESS: ValueType<Endpoint> = {
  placeholder: 'addr:port',
  expected: 'an address and a port such as 127.0.0.1:8080',
  parse(text) {
    const endpoint = parseEndpoint(text.trim().replace(/^(?:localhost)?:?(?=\d+$)/i, '127.0.0.1:'));
    return endpoint && isIP(endpoint.address) ? endpoint : undefined;
  },
};

/** A setting has a type and perhaps a default as it would be typed, or else it is a list or a switch. */
export type Setting = { help: string } & (
  | { type: ValueType<unknown>; default?: string }
  | { type: ValueType<unknown>; maxCount: number; default?: never }
  | { default: boolean }
);

export const SETTINGS = {
  mode: {
    help: 'keep packets as they arrived, or put them in order',
    type: choice('capture', 'structure'),
    default: 'capture',
  },
  buffer: {
    help: 'how long structure mode waits for a packet, and NACKs ask for one',
    type: duration(0, LIMITS.bufferMs),
    default: '5s',
  },
  clock: {
    help: 'the clock that playback follows; auto weighs RTP timestamps against arrival times',
    type: choice('auto', 'timestamps', 'arrival'),
    default: 'auto',
  },
  mix: {
    help: 'add a track that plays everyone; auto mixes G.711 and PCM within a call or session, all whatever it can decode',
    type: choice('auto', 'all', 'none'),
    default: 'auto',
  },
  format: {
    help: 'a file that players open too, or the ASF of the recording draft',
    type: choice('playable', 'draft'),
    default: 'playable',
  },
  parity: { help: 'add this much parity, such as 5%, from which verify --repair mends damage', type: PARITY },
  payload: {
    help: 'what a payload type means, such as 96=H264/90000, whatever the SDP or the packets suggest',
    type: PAYLOAD,
    maxCount: MAX_PAYLOAD_OPTIONS,
  },
  rtcp: { help: 'keep all RTCP, or only what the recording draft keeps', type: choice('all', 'draft'), default: 'all' },
  mixerCopies: { help: "copy a mixer's packets into each contributor's stream", default: true },
  digits: { help: 'record key presses that come as telephone events', default: true },
  anyVersion: { help: 'also record packets whose RTP version is not 2', default: false },
  interface: { help: 'the interface for multicast, by address or name', type: INTERFACE },
  feedback: {
    help: 'send receiver reports, or also ask for lost packets and keyframes',
    type: choice('none', 'reports', 'nack'),
    default: 'none',
  },
  feedbackPort: {
    help: "the sender's port for feedback, if not the one its RTCP comes from",
    type: numberIn(1, 65_535, true),
  },
  transport: {
    help: 'for RTSP; auto tries UDP, then TCP, then multicast',
    type: choice('auto', 'udp', 'tcp', 'multicast'),
    default: 'auto',
  },
  fingerprint: { help: 'for rtsps, the SHA-256 of the one certificate to trust', type: FINGERPRINT },
  receiver: {
    help: 'how packets are read; auto moves from dgram to batch under load, on Linux',
    type: choice('auto', 'dgram', 'batch'),
    default: 'auto',
  },
  sync: {
    help: 'how often the file is synced: the most that a power cut can take',
    type: duration(100, 3_600_000),
    default: '5s',
  },
} as const satisfies Record<string, Setting>;

type ValueOf<S> = S extends { type: ValueType<infer T> }
  ? S extends { default: string }
    ? T
    : (S extends { maxCount: number } ? T[] : T) | undefined
  : boolean;

/** Durations are in milliseconds. */
export type Settings<Table = typeof SETTINGS> = { -readonly [K in keyof Table]: ValueOf<Table[K]> };

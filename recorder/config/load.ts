import { dirname, resolve } from 'node:path';
import { messageOf } from '../../src/errors.js';
import { counted } from '../../src/text.js';
import { readSource } from '../input/source.js';
import { libc } from '../net/batch/libc.js';
import { type Access, accessFault } from './access.js';
import { type CallFeedSpec, mirrorFaults, mirrorSpec, siprecFaults, siprecSpec, siprecWarnings } from './call-feeds.js';
import { findClashes } from './clashes.js';
import { type ClusterConfig, replicasFault, urlOfServer } from './cluster.js';
import { unitlessValues } from './fields.js';
import { type Fault, type JsonFile, MAX_SHOWN, readJsonFile } from './json-file.js';
import { scheduleFault } from './schedule.js';
import type { SessionSpec } from './schema.js';
import { CONFIG, type ConfigFile, DEFAULT_SETTINGS, type SessionSettings } from './schema.js';
import { schedulesThatAreOver, unknownCommandFields } from './slips.js';

export interface Config
  extends Omit<ConfigFile, 'sessions' | 'siprec' | 'mirror' | 'defaults' | 'token' | 'hosts'>,
    Access {
  /** The config file's directory, which its paths and commands are relative to. */
  base: string;
  defaults: SessionSettings;
  sessions: SessionSpec[];
  callFeeds: CallFeedSpec[];
  cluster?: ClusterConfig | undefined;
  warnings: string[];
}

/** Reads and checks a config and the SDP files that it names. Every fault names the file, the line and the key. */
export async function loadConfig(file: string): Promise<Config> {
  const json = await readJsonFile(file);
  const parsed = CONFIG.safeParse(json.value);
  json.refuse(
    parsed.error?.issues.slice(0, MAX_SHOWN).map((issue) => ({
      ...issue,
      path: issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0] ?? ''] : issue.path,
    })) ?? [],
  );
  const { config, faults } = await complete(parsed.data as ConfigFile, dirname(resolve(file)));
  json.refuse(faults);
  const slips = [
    schedulesThatAreOver(config.sessions, Date.now()),
    unknownCommandFields(parsed.data as ConfigFile),
  ].flatMap((found) => [...found].slice(0, MAX_SHOWN).map(json.describe));
  return { ...config, warnings: [...json.warnings, ...unitWarnings(file, json), ...slips, ...config.warnings] };
}

/** Those of `retention` come first, since a slip there deletes recordings. */
function unitWarnings(file: string, json: JsonFile): string[] {
  const rank = ({ path }: Fault): number => Number(path[0] !== 'retention');
  const found = [...unitlessValues(CONFIG, json.value)].sort((a, b) => rank(a) - rank(b));
  const rest = found.length - MAX_SHOWN;
  return [
    ...found.slice(0, MAX_SHOWN).map(json.describe),
    ...(rest > 0 ? [`${file}: there is no unit in ${counted(rest, 'more value')}`] : []),
  ];
}

/** Fills in the defaults, reads the sources, and finds the faults that no single value shows. */
async function complete(
  { sessions: listed = [], defaults: given, hosts = [], siprec, mirror, ...rest }: ConfigFile,
  base: string,
): Promise<{ config: Config; faults: Fault[] }> {
  const defaults = { ...DEFAULT_SETTINGS, ...given };
  const faults: Fault[] = [];
  const sessions: SessionSpec[] = [];
  /** Who has each name, as a message says it. */
  const names = new Map<string, string>();
  for (const [index, own] of listed.entries()) {
    const fault = (message: string | undefined, ...path: string[]): void =>
      void (message && faults.push({ path: ['sessions', index, ...path], message }));
    if (names.has(own.name.toLowerCase())) fault('another session has this name; give each its own', 'name');
    names.set(own.name.toLowerCase(), 'a session');
    const source = await readSource(own.source.trim(), own, base).catch((error: unknown) =>
      fault(messageOf(error), 'source'),
    );
    fault(scheduleFault({ ...defaults, ...own }));
    if ((own.receiver ?? defaults.receiver) === 'batch')
      await Promise.resolve()
        .then(() => libc())
        .catch((error: unknown) => fault(messageOf(error), 'receiver'));
    if (!source) continue;
    const spec = { ...defaults, ...own, source };
    fault(replicasFault(spec, own.replicas), 'replicas');
    sessions.push(spec);
  }
  const token = rest.token ?? (process.env.ASFREC_TOKEN || undefined);
  for (const [path, message] of [
    ['http', accessFault(rest.http, token)],
    [
      'rtsp',
      accessFault(rest.rtsp, token) ??
        (rest.rtsp?.port && rest.rtsp.port === rest.http?.port
          ? '"http" has this port too; move one of them'
          : undefined),
    ],
    ['sap', rest.sap && scheduleFault({ ...defaults, ...rest.sap })],
  ] as const) {
    if (message) faults.push({ path: [path], message });
  }
  const callFeeds = [siprec ? siprecSpec(siprec, given) : [], mirror ? mirrorSpec(mirror, given) : []].flat();
  for (const feed of callFeeds) {
    faults.push(...(feed.kind === 'siprec' ? siprecFaults(feed, rest) : await mirrorFaults()));
    const holder = names.get(feed.name.toLowerCase());
    if (holder)
      faults.push({
        path: [feed.kind, 'name'],
        message: `${holder} has the name "${feed.name}" too; give each its own`,
      });
    names.set(feed.name.toLowerCase(), `"${feed.kind}"`);
  }
  const clashes = faults.length === 0 ? findClashes(sessions) : [];
  faults.push(
    ...clashes
      .filter(({ isCertain }) => isCertain)
      .map(({ index, message }) => ({ path: ['sessions', index, 'source'], message })),
  );
  const warnings = clashes.map(
    ({ index, message }) => `session ${sessions[index]?.name}: ${message}, if their times overlap`,
  );
  warnings.push(...callFeeds.flatMap((feed) => (feed.kind === 'siprec' ? siprecWarnings(feed, sessions) : [])));
  if (!rest.cluster && sessions.some(({ replicas = 1 }) => replicas > 1))
    warnings.push('"replicas" has no effect without "cluster"');
  const url =
    rest.cluster && (rest.cluster.url?.replace(/\/+$/, '') ?? (rest.http?.port ? urlOfServer(rest.http) : undefined));
  return {
    config: {
      ...rest,
      ...(rest.cluster && { cluster: { ...rest.cluster, url } }),
      directory: resolve(base, rest.directory),
      token,
      hosts: url ? [...hosts, new URL(url).hostname.replace(/^\[|\]$/g, '')] : hosts,
      base,
      defaults,
      sessions,
      callFeeds,
      warnings,
    },
    faults,
  };
}

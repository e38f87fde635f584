import { dirname, resolve } from 'node:path';
import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from 'jsonc-parser';
import { AsfrecError, inFile, messageOf } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import { decodeText } from '../../src/text.js';
import { readSource, readStart } from '../input/source.js';
import { libc } from '../net/batch/libc.js';
import { type Access, accessFault } from './access.js';
import { findClashes } from './clashes.js';
import { keyPath } from './fields.js';
import { scheduleFault } from './schedule.js';
import type { SessionSpec } from './schema.js';
import { CONFIG, type ConfigFile, DEFAULT_SETTINGS, type SessionSettings } from './schema.js';

export interface Config extends Omit<ConfigFile, 'sessions' | 'defaults' | 'token' | 'hosts'>, Access {
  /** The config file's directory, which its paths and commands are relative to. */
  base: string;
  defaults: SessionSettings;
  sessions: SessionSpec[];
  warnings: string[];
}

export interface Fault {
  path: readonly PropertyKey[];
  message: string;
}

const MAX_FAULTS = 10;
/** Deeper than any config, and far from what would overflow the parser's stack. */
const MAX_DEPTH = 32;

/** Reads and checks a config and the SDP files that it names. Every fault names the file, the line and the key. */
export async function loadConfig(file: string): Promise<Config> {
  const text = await readText(file);
  const lineOf = (offset: number): number => text.slice(0, offset).split(/\r\n|\r|\n/).length;
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  if (errors[0] || !tree)
    throw new AsfrecError('BAD_CONFIG', `${file}:${lineOf(errors[0]?.offset ?? 0)}: ${syntaxAdvice(errors[0], text)}`);
  const refuse = (faults: readonly Fault[]): void => {
    const lines = faults
      .slice(0, MAX_FAULTS)
      .map(
        ({ path, message }) =>
          `${file}:${lineOf(nodeAt(tree, path).offset)}: ${path.length > 0 ? `${keyPath(path)}: ` : ''}${message}`,
      );
    if (lines.length > 0) throw new AsfrecError('BAD_CONFIG', lines.join('\n'));
  };

  refuse([...repeatedKeys(tree, [])]);
  const parsed = CONFIG.safeParse(getNodeValue(tree));
  refuse(
    parsed.error?.issues.map((issue) => ({
      ...issue,
      path: issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0] ?? ''] : issue.path,
    })) ?? [],
  );
  const { config, faults } = await complete(parsed.data as ConfigFile, dirname(resolve(file)));
  refuse(faults);
  return config;
}

async function readText(file: string): Promise<string> {
  const bytes = await readStart(file, LIMITS.configBytes).catch((error: unknown) => {
    throw new AsfrecError('BAD_CONFIG', messageOf(inFile(file, error)));
  });
  if (bytes.length > LIMITS.configBytes)
    throw new AsfrecError('BAD_CONFIG', `${file}: it is larger than the limit of ${LIMITS.configBytes} bytes`);
  // Outside strings and comments, unusual whitespace pasted from word processors and web pages becomes plain spaces.
  const tokens = /"(?:[^"\\\r\n]|\\.)*"|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|[\u00a0\ufeff\u200b\v\f\0]|[[\]{}]/g;
  let depth = 0;
  return decodeText(bytes).replace(tokens, (token) => {
    depth += '[{'.includes(token) ? 1 : ']}'.includes(token) && depth > 0 ? -1 : 0;
    if (depth > MAX_DEPTH) throw new AsfrecError('BAD_CONFIG', `${file}: it is nested more than ${MAX_DEPTH} deep`);
    return token.length === 1 && !'[]{}'.includes(token) ? ' ' : token;
  });
}

const SYNTAX_ADVICE: Record<string, string> = {
  InvalidEscapeCharacter: 'a backslash must be doubled; in a path, / will do',
  InvalidSymbol: 'keys and text need straight double quotes, and comments start with //',
};

function syntaxAdvice(error: ParseError | undefined, text: string): string {
  if (!error || text.trim() === '') return 'the file is empty';
  const code = printParseErrorCode(error.error);
  return `not valid JSON: ${SYNTAX_ADVICE[code] ?? code.replace(/(?<=.)[A-Z]/g, ' $&').toLowerCase()}`;
}

/** The node at `path`, or else its nearest ancestor that exists. */
function nodeAt(tree: Node, path: readonly PropertyKey[]): Node {
  return path.length === 0
    ? tree
    : (findNodeAtLocation(tree, [...path] as (string | number)[]) ?? nodeAt(tree, path.slice(0, -1)));
}

function* repeatedKeys({ type, children = [] }: Node, path: PropertyKey[]): Generator<Fault> {
  const seen = new Set<PropertyKey>();
  for (const [index, child] of children.entries()) {
    const [key, value] = type === 'object' ? [child.children?.[0]?.value, child.children?.[1]] : [index, child];
    if (seen.has(key)) yield { path: [...path, key], message: 'it is there twice; remove one' };
    seen.add(key);
    if (value) yield* repeatedKeys(value, [...path, key]);
  }
}

/** Fills in the defaults, reads the sources, and finds the faults that no single value shows. */
async function complete(
  { sessions: listed = [], defaults: given, hosts = [], ...rest }: ConfigFile,
  base: string,
): Promise<{ config: Config; faults: Fault[] }> {
  const defaults = { ...DEFAULT_SETTINGS, ...given };
  const faults: Fault[] = [];
  const sessions: SessionSpec[] = [];
  const names = new Set<string>();
  for (const [index, own] of listed.entries()) {
    const fault = (message: string | undefined, ...path: string[]): void =>
      void (message && faults.push({ path: ['sessions', index, ...path], message }));
    if (names.has(own.name.toLowerCase())) fault('another session has this name; give each its own', 'name');
    names.add(own.name.toLowerCase());
    const source = await readSource(own.source.trim(), own, base).catch((error: unknown) =>
      fault(messageOf(error), 'source'),
    );
    fault(scheduleFault({ ...defaults, ...own }));
    if ((own.receiver ?? defaults.receiver) === 'batch')
      await Promise.resolve()
        .then(libc)
        .catch((error: unknown) => fault(messageOf(error), 'receiver'));
    if (source) sessions.push({ ...defaults, ...own, source });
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
  const clashes = faults.length === 0 ? findClashes(sessions) : [];
  faults.push(
    ...clashes
      .filter(({ isCertain }) => isCertain)
      .map(({ index, message }) => ({ path: ['sessions', index, 'source'], message })),
  );
  const warnings = clashes.map(
    ({ index, message }) => `session ${sessions[index]?.name}: ${message}, if their times overlap`,
  );
  return {
    config: { ...rest, directory: resolve(base, rest.directory), token, hosts, base, defaults, sessions, warnings },
    faults,
  };
}

/** A config file as a tree of JSON: its encoding, its syntax and its limits. The keys' meaning is the schema's. */
import { findNodeAtLocation, getNodeValue, type Node, parseTree, printParseErrorCode, visit } from 'jsonc-parser';
import { AsfrecError, inFile, messageOf } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import { counted, decodeText, firstLineNotUnicode } from '../../src/text.js';
import { readStart } from '../input/files.js';
import { keyPath } from './fields.js';

export interface Fault {
  path: readonly PropertyKey[];
  message: string;
}

export interface JsonFile {
  value: unknown;
  warnings: string[];
  /** Puts the file, the line and the key before the message. */
  describe(fault: Fault): string;
  /** Throws if there are any faults. */
  refuse(faults: readonly Fault[]): void;
}

/** How many faults, and how many warnings of one kind, are shown. */
export const MAX_SHOWN = 10;
/** Deeper than any config, and far from what would overflow the parser's stack. */
const MAX_DEPTH = 32;

const SYNTAX_ADVICE: Record<string, string> = {
  InvalidEscapeCharacter: 'a backslash must be doubled; in a path, / will do',
  InvalidSymbol: 'keys and text need straight double quotes, and comments start with //',
};

export async function readJsonFile(file: string): Promise<JsonFile> {
  const bytes = await readBytes(file);
  const text = forParser(decodeText(bytes));
  if (text.trim() === '') throw new AsfrecError('BAD_CONFIG', `${file}:1: the file is empty`);
  const warnings = encodingWarnings(file, bytes);
  // Misread text may be the cause of any fault, so the warning goes with every refusal.
  const fail = (lines: string[]): never => {
    throw new AsfrecError('BAD_CONFIG', [...warnings, ...lines].join('\n'));
  };
  checkSyntax(text, (line, message) => fail([`${file}:${line + 1}: ${message}`]));
  const tree = parseTree(text, [], { allowTrailingComma: true }) as Node;
  const describe = ({ path, message }: Fault): string =>
    `${file}:${lineAt(text, nodeAt(tree, path).offset)}: ${path.length > 0 ? `${keyPath(path)}: ` : ''}${abridged(message)}`;
  const refuse = (faults: readonly Fault[]): void =>
    void (faults.length > 0 && fail(faults.slice(0, MAX_SHOWN).map(describe)));
  refuse([...treeFaults(tree, [])]);
  return { value: getNodeValue(tree), warnings, describe, refuse };
}

async function readBytes(file: string): Promise<Buffer> {
  const bytes = await readStart(file, LIMITS.configBytes).catch((error: unknown) => {
    throw new AsfrecError('BAD_CONFIG', messageOf(inFile(file, error)));
  });
  if (bytes.length > LIMITS.configBytes)
    throw new AsfrecError('BAD_CONFIG', `${file}: it is larger than the limit of ${LIMITS.configBytes} bytes`);
  return bytes;
}

/** JSON cannot name its code page, and no guess can tell them apart. */
function encodingWarnings(file: string, bytes: Buffer): string[] {
  const line = firstLineNotUnicode(bytes);
  if (line === undefined) return [];
  const backslash = /[\x81-\xfe]\\/.test(bytes.toString('latin1'))
    ? ' (in CP932, GBK and Big5 the second byte of a character can look like a backslash)'
    : '';
  return [
    `${file}:${line}: this is not UTF-8, so text in a code page other than Windows-1252 is misread${backslash}; save the file as UTF-8`,
  ];
}

/**
 * Outside strings and comments, unusual whitespace pasted from word processors and web pages becomes plain spaces. A
 * string that is over the limit is cut to just over it, which spares the parser the rest.
 */
function forParser(text: string): string {
  // A pattern that matched a whole string would overflow the stack on a long one.
  const tokens = /"|\/\/[^\r\n]*|\/\*[\s\S]*?(?:\*\/|$)|([\u00a0\ufeff\u200b\v\f\0]+)/g;
  const pieces: string[] = [];
  let copied = 0;
  const replace = (start: number, end: number, replacement: string): void => {
    pieces.push(text.slice(copied, start), replacement);
    copied = end;
  };
  for (let token = tokens.exec(text); token; token = tokens.exec(text)) {
    if (token[1]) replace(token.index, tokens.lastIndex, ' ');
    if (token[0] !== '"') continue;
    let [end, cut] = [tokens.lastIndex, Infinity];
    for (let length = 0; end < text.length && text[end] !== '"'; length++) {
      if (length === LIMITS.configCharacters + 1) cut = end;
      end += text[end] !== '\\' ? 1 : text[end + 1] === 'u' ? 6 : 2;
    }
    if (cut < end) replace(cut, end, '');
    tokens.lastIndex = end + 1;
  }
  return pieces.join('') + text.slice(copied);
}

/** Stops at the first fault, before any tree is built. Lines count from 0. */
function checkSyntax(text: string, fail: (line: number, message: string) => never): void {
  let [depth, values] = [0, 0];
  const count = (line: number): void => {
    if (++values > LIMITS.configValues)
      fail(line, `it has more than the limit of ${counted(LIMITS.configValues, 'value')}`);
  };
  const begin = (_offset: number, _length: number, line: number): void => {
    count(line);
    if (++depth > MAX_DEPTH) fail(line, `it is nested more than ${MAX_DEPTH} deep`);
  };
  const end = (): void => void depth--;
  visit(
    text,
    {
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: end,
      onArrayEnd: end,
      onLiteralValue: (_value, _offset, _length, line) => count(line),
      onError(error, _offset, _length, line) {
        const code = printParseErrorCode(error);
        fail(line, `not valid JSON: ${SYNTAX_ADVICE[code] ?? code.replace(/(?<=.)[A-Z]/g, ' $&').toLowerCase()}`);
      },
    },
    { allowTrailingComma: true },
  );
}

/** Repeated keys, and what is too long. No message quotes a value, which may be a secret. */
function* treeFaults({ type, value: own, children = [] }: Node, path: PropertyKey[]): Generator<Fault> {
  if (type === 'string' && own.length > LIMITS.configCharacters)
    yield { path, message: `it is longer than the limit of ${counted(LIMITS.configCharacters, 'character')}` };
  if (children.length > LIMITS.daemonSessions) {
    yield { path, message: `has more than the limit of ${LIMITS.daemonSessions}` };
    return;
  }
  const seen = new Set<PropertyKey>();
  for (const [index, child] of children.entries()) {
    const [key, value] = type === 'object' ? [child.children?.[0]?.value, child.children?.[1]] : [index, child];
    if (seen.has(key)) yield { path: [...path, key], message: 'it is there twice; remove one' };
    seen.add(key);
    if (value) yield* treeFaults(value, [...path, key]);
  }
}

/** The node at `path`, or else its nearest ancestor that exists. */
function nodeAt(tree: Node, path: readonly PropertyKey[]): Node {
  return path.length === 0
    ? tree
    : (findNodeAtLocation(tree, [...path] as (string | number)[]) ?? nodeAt(tree, path.slice(0, -1)));
}

/** A message may quote a long path. Its cause is at the end. */
function abridged(message: string): string {
  return message.length > 2000 ? `${message.slice(0, 200)}…${message.slice(-200)}` : message;
}

function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let i = 0; i < offset; i++) if (text[i] === '\n' || (text[i] === '\r' && text[i + 1] !== '\n')) line++;
  return line;
}

/** Basic and Digest authentication (RFC 7617, RFC 7616), for the client and the server. */
import { createHash, randomBytes } from 'node:crypto';

export interface Credentials {
  user: string;
  password: string;
}

/** A challenge, or the answer to one. */
export interface AuthHeader {
  /** In lower case, as are the parameters' names. */
  scheme: string;
  parameters: Map<string, string>;
}

/** A header may stand several times, and hold several challenges. */
export function parseAuthHeaders(value = ''): AuthHeader[] {
  const headers: AuthHeader[] = [];
  for (const [, name = '', quoted, plain] of value.matchAll(/([\w-]+)(?: *= *(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g)) {
    const parameter = quoted?.replace(/\\(.)/g, '$1') ?? plain;
    if (parameter === undefined) headers.push({ scheme: name.toLowerCase(), parameters: new Map() });
    else headers.at(-1)?.parameters.set(name.toLowerCase(), parameter);
  }
  return headers;
}

const HASHES = new Map([
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

const algorithmOf = ({ parameters }: AuthHeader): string => (parameters.get('algorithm') ?? 'MD5').toUpperCase();
const hashOf = (header: AuthHeader): string | undefined => HASHES.get(algorithmOf(header).replace(/-SESS$/, ''));

/** What the `response` of a Digest answer with these other parameters must be. Undefined for an unknown algorithm. */
export function digestResponse(answer: AuthHeader, method: string, password: string): string | undefined {
  const algorithm = hashOf(answer);
  if (!algorithm) return undefined;
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(algorithm).update(parts.join(':')).digest('hex');
  const { username, realm, nonce, uri, qop, nc, cnonce } = Object.fromEntries(answer.parameters);
  const secret = hash(username, realm, password);
  const key = algorithmOf(answer).endsWith('-SESS') ? hash(secret, nonce, cnonce) : secret;
  return qop ? hash(key, nonce, nc, cnonce, qop, hash(method, uri)) : hash(key, nonce, hash(method, uri));
}

/** The strongest that we can answer. Basic sends the password itself, so it comes last. */
export function bestChallenge(header: string | undefined): AuthHeader | undefined {
  const challenges = parseAuthHeaders(header);
  const digests = [...HASHES.values()].flatMap((hash) =>
    challenges.filter((each) => each.scheme === 'digest' && hashOf(each) === hash),
  );
  return digests[0] ?? challenges.find(({ scheme }) => scheme === 'basic');
}

/** `count` is the number of this answer to the challenge, from 1. */
export function answerChallenge(
  challenge: AuthHeader,
  { user, password }: Credentials,
  method: string,
  uri: string,
  count: number,
): string {
  if (challenge.scheme === 'basic') return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
  const echoed = [...challenge.parameters].filter(([name]) => ['realm', 'nonce', 'opaque', 'algorithm'].includes(name));
  const parameters = new Map([['username', user], ...echoed, ['uri', uri]]);
  if (challenge.parameters.get('qop')?.split(/ *, */).includes('auth')) {
    parameters
      .set('qop', 'auth')
      .set('nc', count.toString(16).padStart(8, '0'))
      .set('cnonce', randomBytes(12).toString('hex'));
  }
  parameters.set('response', digestResponse({ scheme: 'digest', parameters }, method, password) ?? '');
  const pair = ([name, value]: [string, string]): string =>
    ['qop', 'nc', 'algorithm'].includes(name) ? `${name}=${value}` : `${name}="${value.replace(/["\\]/g, '\\$&')}"`;
  return `Digest ${[...parameters].map(pair).join(', ')}`;
}

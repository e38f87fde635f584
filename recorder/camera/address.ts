/** An RTSP URL, taken apart into what may be shown and what may not. */
import { AsfrecError } from '../../src/errors.js';

export interface CameraAddress {
  /** Without the user part. It may still have secrets in its path or query. */
  url: string;
  user: string | undefined;
  password: string | undefined;
  /** A redirect led here from the host that the user named, and the user's credentials stayed behind. */
  isForeign?: boolean;
}

const SECRET_PARAMETER = /((?:pass(?:word|wd)?|pwd|token|secret|key|auth)=)([^&_/]+)/gi;

function decoded(text: string | undefined): string | undefined {
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** People paste passwords unescaped, so the user part runs to the last `@`, unless a host and a path plainly come first. */
export function parseCameraUrl(text: string): CameraAddress {
  const [, scheme = '', whole = ''] = /^(rtsps?):\/\/(.*)$/is.exec(text.trim()) ?? [];
  const hasUser = !/^([\w.-]+|\[[^\]]+\])(:\d+)?(\/|$)/.test(whole);
  const [, user, password, rest = ''] = (hasUser && /^([^:@]*)(?::(.*))?@(.*)$/s.exec(whole)) || [
    whole,
    undefined,
    undefined,
    whole,
  ];
  const url = `${scheme.toLowerCase()}://${rest.replace(/[^!-~]/gu, encodeURIComponent)}`;
  if (!URL.canParse(url) || !new URL(url).hostname)
    throw new AsfrecError('USAGE', 'the URL must be of the form rtsp://[USER[:PASSWORD]@]HOST[:PORT]/PATH');
  return { url, user: decoded(user), password: decoded(password) };
}

export const isSecure = (url: string): boolean => /^rtsps:/i.test(url);

/** For logs and the API: without the query, and without a password in the path. */
export function shownUrl(url: string): string {
  return url.replace(/\?.*/, '?…').replace(SECRET_PARAMETER, '$1…');
}

/**
 * Removes secrets from text that the server sent, since it may echo a request. Secrets under four characters are left
 * in, because they would match ordinary words.
 */
export function withoutSecretsOf({ url, password }: CameraAddress, text: string): string {
  const secrets = [
    password,
    password && encodeURIComponent(password),
    ...[...url.matchAll(SECRET_PARAMETER)].map(([, , value]) => value),
  ];
  return secrets.reduce<string>(
    (rest, secret) => (secret && secret.length >= 4 ? rest.replaceAll(secret, '…') : rest),
    text,
  );
}

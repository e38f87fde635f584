/** The names of S3 objects and stores. It loads no client, so configs and commands can use it freely. */

export const REGION_NAME = /^[\w-]{1,64}$/;
export const ENDPOINT_SYNTAX = 'an http:// or https:// URL with no user, password or query';

export const isS3Url = (location: string): boolean => /^s3:\/\//i.test(location);

/** Nothing in the key is escaped. A key with `.` or `..` for a folder is refused, since HTTP would name another. */
export function parseS3Url(url: string): { bucket: string; key: string } | undefined {
  const [, bucket, key = ''] = /^s3:\/\/([a-z0-9][\w.-]{0,254})(?:\/([^\p{Cc}\p{Cs}]*))?$/iu.exec(url) ?? [];
  return bucket === undefined || /(^|\/)\.\.?(\/|$)/.test(key) ? undefined : { bucket, key };
}

/** Returns it with no slash at the end. */
export function parseEndpointUrl(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash)
    return undefined;
  return url.origin + url.pathname.replace(/\/$/, '');
}

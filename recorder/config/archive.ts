/** The `archive` key. */
import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { ENDPOINT_SYNTAX, parseEndpointUrl, parseS3Url, REGION_NAME } from '../remote/s3-url.js';
import { duration, size } from '../settings/settings.js';
import { keys, text, typed } from './fields.js';

// These messages never quote the value, since people put secrets in URLs.
export const ARCHIVE = keys(
  {
    url: text('s3://BUCKET or s3://BUCKET/PREFIX').refine(
      (url) => parseS3Url(url) !== undefined,
      'expected s3://BUCKET or s3://BUCKET/PREFIX',
    ),
    endpoint: text("the store's address, if it is not Amazon's")
      .refine((url) => parseEndpointUrl(url) !== undefined, `expected ${ENDPOINT_SYNTAX}`)
      .optional(),
    region: text("the bucket's region").regex(REGION_NAME, 'expected a name such as eu-west-1').optional(),
    credentialsFile: text('a file with the access key, in place of the AWS variables').optional(),
    profile: text('the profile in that file').optional(),
    retention: keys({
      maxAge: typed(duration(1000), 'delete archived recordings that ended longer ago').optional(),
      maxSize: typed(size(1), 'delete the oldest while the whole archive is larger').optional(),
    }).optional(),
  },
  (key) => (/secret|access.?key|token|password/i.test(key) ? 'put keys in a "credentialsFile"' : undefined),
);

export type ArchiveConfig = z.output<typeof ARCHIVE>;
export type ArchiveRules = NonNullable<ArchiveConfig['retention']>;

export function differsBeyondRetention(a: ArchiveConfig | undefined, b: ArchiveConfig | undefined): boolean {
  const [first, second] = [a, b].map((config) => config && { ...config, retention: undefined });
  return !isDeepStrictEqual(first, second);
}

/** Reads an object of an S3 store. */

import { entry } from '../../src/collections.js';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';
import { type Getter, RangeSource } from '../remote/range-source.js';
import { parseS3Url } from '../remote/s3-url.js';
import { asBody, hasStatus, StoreClient } from './client.js';
import type { StoreAccess } from './credentials.js';

export type { StoreAccess };

/** A file is opened for each pass and each seek, and a client remembers its bucket's region and clock. */
const clients = new Map<string, StoreClient>();
const MAX_CLIENTS = 64;

/** `url` is `s3://BUCKET/KEY`, with nothing escaped. */
export async function openObject(url: string, access: StoreAccess, keptBytes?: number): Promise<OpenFile> {
  const { bucket, key } = parseS3Url(url) ?? {};
  // The URL is not quoted, since it may have been refused for a password in it.
  if (!bucket || !key) throw new AsfrecError('USAGE', "an object's URL is s3://BUCKET/KEY, with no user or password");
  if (clients.size >= MAX_CLIENTS) clients.clear();
  const client = entry(clients, JSON.stringify([bucket, access]), () => new StoreClient(bucket, access));
  const get: Getter = (headers) =>
    aboutFile(url, async () => {
      try {
        const answer = await client.send({ method: 'GET', key, headers });
        return new Response(answer.body.length > 0 ? asBody(answer.body) : null, answer);
      } catch (error) {
        if (hasStatus(error, 416)) return new Response(null, { status: 416 });
        throw error;
      }
    });
  return RangeSource.open(url, get, keptBytes);
}

/** Reads an object of an S3 store. */
import { AwsClient } from 'aws4fetch';
import { AsfrecError } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';
import { RangeSource } from '../remote/range-source.js';

/** How to reach a store. It holds no secret, and can be passed to another thread. */
export interface StoreAccess {
  endpoint?: string | undefined;
  region?: string | undefined;
  credentialsFile?: string | undefined;
}

/** `url` is `s3://BUCKET/KEY`, with nothing escaped. */
export function openObject(url: string, { endpoint, region = 'us-east-1' }: StoreAccess): Promise<OpenFile> {
  const { AWS_ACCESS_KEY_ID: accessKeyId = '', AWS_SECRET_ACCESS_KEY: secretAccessKey = '' } = process.env;
  const client = new AwsClient({ accessKeyId, secretAccessKey, service: 's3', region });
  const path = url.slice('s3://'.length).split('/').map(encodeURIComponent).join('/');
  return RangeSource.open(url, async (headers) => {
    const response = await client.fetch(`${endpoint ?? `https://s3.${region}.amazonaws.com`}/${path}`, { headers });
    if (!response.ok) throw new AsfrecError('FILE', `${url}: the store answers ${response.status}`);
    return response;
  });
}

import { DiskFile, type Opener } from '../../src/io/file.js';
import { isS3Url } from '../remote/s3-url.js';

export interface StoreOptions {
  endpoint?: string | undefined;
}

/** Opens a path or an `s3://` URL. The S3 client is loaded only for a URL. */
export function openerFor({ endpoint }: StoreOptions): Opener {
  return async (location) =>
    isS3Url(location)
      ? (await import('../archive/open.js')).openObject(location, { endpoint })
      : DiskFile.open(location);
}

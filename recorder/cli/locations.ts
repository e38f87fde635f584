import { DiskFile, type Opener, type OpenFile } from '../../src/io/file.js';
import { isS3Url } from '../remote/s3-url.js';

export interface StoreOptions {
  endpoint?: string | undefined;
}

/** A command makes several passes over a file and opens it for each, so this much of the latest object is kept. */
const KEPT_BYTES = 64 * 1024 * 1024;

/** Opens a path or an `s3://` URL. The S3 client is loaded only for a URL. */
export function openerFor({ endpoint }: StoreOptions): Opener {
  let latest: { url: string; object: OpenFile } | undefined;
  return async (url) => {
    if (!isS3Url(url)) return DiskFile.open(url);
    const { openObject } = await import('../archive/open.js');
    const object = latest?.url === url ? latest.object : await openObject(url, { endpoint }, KEPT_BYTES);
    latest = { url, object };
    const read = object.read.bind(object);
    const file = { path: url, size: object.size, blocking: false, read, close: async (): Promise<void> => {} };
    return file;
  };
}

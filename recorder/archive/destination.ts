/** The place that a config's `archive` names. */
import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { AsfrecError } from '../../src/errors.js';
import type { ArchiveConfig } from '../config/archive.js';
import { parseEndpointUrl, parseS3Url } from '../remote/s3-url.js';
import { Bucket } from './bucket.js';
import { StoreClient } from './client.js';
import type { StoreAccess } from './credentials.js';
import { UploadJournal } from './journal.js';

export class Destination {
  readonly access: StoreAccess;
  readonly bucket: Bucket;
  /** Empty, or with a slash at the end. */
  readonly prefix: string;

  /** `base` is the config file's directory. */
  constructor({ url, endpoint, region, credentialsFile, profile }: ArchiveConfig, base: string) {
    const place = parseS3Url(url);
    if (!place) throw new AsfrecError('BAD_CONFIG', 'archive.url: expected s3://BUCKET or s3://BUCKET/PREFIX');
    this.access = { endpoint, region, profile, credentialsFile: credentialsFile && resolve(base, credentialsFile) };
    this.bucket = new Bucket(new StoreClient(place.bucket, this.access));
    this.prefix = place.key
      .split('/')
      .map((name) => name && `${name}/`)
      .join('');
  }

  /** What was uploaded to another store, bucket or prefix does not count for this one. */
  journalIn(directory: string): Promise<UploadJournal> {
    const endpoint = this.access.endpoint || process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL || '';
    return UploadJournal.read(directory, [parseEndpointUrl(endpoint), this.bucket.client.bucket, this.prefix]);
  }

  /** Lists, reads and writes, and leaves no object behind. */
  async test(): Promise<void> {
    const key = `${this.prefix}check-${randomUUID()}.asf`;
    await this.bucket.probe(this.prefix);
    await this.bucket.head(key);
    await this.bucket.abort(await this.bucket.begin(key, {}));
  }
}

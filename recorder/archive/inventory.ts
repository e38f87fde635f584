/** The recordings that asfrec has put in the archive, from any node. */
import { readEach } from '../disk/library.js';
import { isAsf, isPlainPath } from '../disk/paths.js';
import { parseS3Url } from '../remote/s3-url.js';
import type { Bucket, ListedObject } from './bucket.js';
import type { ArchivedFile } from './contents.js';
import { type Label, labelIn } from './label.js';

export interface ArchivedObject {
  key: string;
  endMs: number;
  file: ArchivedFile;
}

export class Inventory {
  readonly #bucket: Bucket;
  readonly #prefix: string;
  /** A listing has no metadata, so each object is asked for its own, once. */
  readonly #known = new Map<string, { etag: string; object: ArchivedObject | undefined }>();

  constructor(bucket: Bucket, prefix: string) {
    this.#bucket = bucket;
    this.#prefix = prefix;
  }

  urlOf(key: string): string {
    return `s3://${this.#bucket.client.bucket}/${key}`;
  }

  async *list(): AsyncGenerator<ArchivedObject> {
    const gone = new Set(this.#known.keys());
    for await (const page of this.#bucket.objects(this.#prefix)) {
      const listed = page.filter(({ key }) => isAsf(key) && parseS3Url(this.urlOf(key)));
      const unknown = listed.filter(({ key, etag }) => this.#known.get(key)?.etag !== etag);
      await readEach(unknown, (each) => this.look(each));
      for (const { key } of listed) {
        gone.delete(key);
        const { object } = this.#known.get(key) ?? {};
        if (object) yield object;
      }
    }
    for (const key of gone) this.#known.delete(key);
  }

  /** Asks the store what has this key now. Undefined if nothing has, or something that is not ours. */
  async look({ key, etag }: Pick<ListedObject, 'key' | 'etag'>): Promise<ArchivedObject | undefined> {
    const headers = await this.#bucket.head(key);
    const label = headers && labelIn(key, headers);
    let object: ArchivedObject | undefined;
    if (label && isPlainPath(label.path) && this.#isDirectlyUnderPrefix(key, label)) {
      const { path, node, modifiedMs, endMs } = label;
      const bytes = Number(headers.get('content-length'));
      object = { key, endMs, file: { url: this.urlOf(key), path, node, bytes, modifiedMs } };
    }
    this.#known.set(key, { etag, object });
    return object;
  }

  /** Another archive, with other rules, may have a prefix inside this one. */
  #isDirectlyUnderPrefix(key: string, { path, node }: Label): boolean {
    return key.split('/').length === (this.#prefix + path).split('/').length + (node === undefined ? 0 : 1);
  }
}

/** Puts one file in the store, and goes on from wherever an earlier attempt got to. */
import { createHash } from 'node:crypto';
import { AsfrecError } from '../../src/errors.js';
import { withFile } from '../../src/io/file.js';
import { type ByteSource, chunksOf } from '../../src/io/store.js';
import type { LibraryEntry } from '../disk/entry.js';
import { numbered } from '../disk/numbered.js';
import { type Bucket, contradicts, plainEtag, type Upload } from './bucket.js';
import { hasStatus, StoreError } from './client.js';
import type { UploadJournal } from './journal.js';
import { headersOf, type Label, labelIn } from './label.js';

/** S3 takes up to 10,000 parts, of at least 5 MiB each but for the last. */
const PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;
const MAX_KEY_BYTES = 1024;
/** The most different recordings with one path. */
const MAX_NAMESAKES = 1000;
/** Attempts at one key that end with no such object there. */
const MAX_SENDS = 2;

export const partBytesFor = (fileBytes: number): number => Math.max(PART_BYTES, Math.ceil(fileBytes / MAX_PARTS));

interface Checksums {
  sha256: string;
  /** Of each part. */
  md5s: Buffer[];
}

export class Uploader {
  readonly #bucket: Bucket;
  readonly #journal: UploadJournal;
  readonly #prefix: string;
  readonly #node: string | undefined;
  /** A file is read for these once, however often its upload is tried. */
  readonly #checksums = new WeakMap<LibraryEntry, Checksums>();
  readonly #signal: AbortSignal;

  constructor(bucket: Bucket, journal: UploadJournal, prefix: string, node: string | undefined, signal: AbortSignal) {
    this.#bucket = bucket;
    this.#journal = journal;
    // A node's name is one folder, whatever is in it.
    this.#prefix = node === undefined ? prefix : `${prefix}${node.replace(/[%/]|^\./g, percentEncoded)}/`;
    this.#node = node;
    this.#signal = signal;
  }

  /** Returns the key, once the store has been seen to hold these bytes under it. */
  upload(entry: LibraryEntry): Promise<string> {
    return withFile(entry.file, async (file) => {
      if (file.size !== entry.bytes) throw new AsfrecError('FILE', `${entry.file}: it changed before it was uploaded`);
      const checksums = this.#checksums.get(entry) ?? (await checksumsOf(file, this.#signal));
      this.#checksums.set(entry, checksums);
      const { path, modifiedMs, endMs } = entry;
      const label = { path, node: this.#node, sha256: checksums.sha256, modifiedMs, endMs };
      const name = this.#journal.nameOf(entry);
      for (let number = 1; number <= MAX_NAMESAKES; number++) {
        const key = numbered(this.#prefix + path, number);
        if (Buffer.byteLength(key) > MAX_KEY_BYTES)
          throw new AsfrecError('LIMIT', `its key would be longer than S3's ${MAX_KEY_BYTES} bytes`);
        if (!(await this.#storeAt(key, name, file, label, checksums.md5s))) continue;
        await this.abandon(name);
        this.#checksums.delete(entry);
        return key;
      }
      throw new AsfrecError('LIMIT', `the archive has ${MAX_NAMESAKES} other objects with this name`);
    });
  }

  /** Aborts the multipart upload that the journal has for a file, if any. */
  async abandon(name: string): Promise<void> {
    const { key, id } = this.#journal.begun.get(name) ?? {};
    if (key === undefined) return;
    if (id) await this.#bucket.abort({ key, id });
    else for await (const each of this.#bucket.uploads(key)) if (each.key === key) await this.#bucket.abort(each);
    await this.#journal.noteEnded(name);
  }

  /** Returns false if another object has the key. */
  async #storeAt(key: string, name: string, file: ByteSource, label: Label, md5s: Buffer[]): Promise<boolean> {
    const only = md5s.length === 1 ? md5s[0] : undefined;
    for (let sends = 0; ; sends++) {
      const there = await this.#bucket.head(key);
      if (there) {
        if (labelIn(key, there)?.sha256 !== label.sha256) return false;
        if (Number(there.get('content-length')) === file.size && !(only && contradicts(there, only))) return true;
        // It is this very recording, and was damaged on its way.
        await this.#bucket.delete(key);
      }
      if (sends === MAX_SENDS) throw new StoreError('the store does not show the object that it was sent', 200);
      try {
        if (only) await this.#bucket.put(key, await file.read(0, file.size), only, headersOf(key, label));
        else await this.#sendParts(key, name, file, label, md5s);
      } catch (error) {
        // Someone has got there first, and it may be an attempt of ours whose answer was lost.
        if (hasStatus(error, 409, 412) || (error as StoreError).reason === 'InvalidPart') await this.abandon(name);
        else if ((error as StoreError).reason !== 'NoSuchUpload') throw error;
      }
    }
  }

  async #sendParts(key: string, name: string, file: ByteSource, label: Label, md5s: Buffer[]): Promise<void> {
    const { upload, sent } = await this.#resume(key, name, label);
    const partBytes = partBytesFor(file.size);
    const spare = Buffer.allocUnsafeSlow(partBytes);
    const etags: string[] = [];
    for (const [i, md5] of md5s.entries()) {
      const earlier = sent.get(i + 1) ?? '';
      if (plainEtag(earlier) === md5.toString('hex')) etags.push(earlier);
      else etags.push(await this.#bucket.putPart(upload, i + 1, await file.read(i * partBytes, partBytes, spare), md5));
    }
    // Some stores ignore the condition on the next request, and the parts may have taken a long time.
    if (await this.#bucket.head(key)) return;
    await this.#bucket.complete(upload, etags);
    await this.#journal.noteEnded(name);
  }

  async #resume(key: string, name: string, label: Label): Promise<{ upload: Upload; sent: Map<number, string> }> {
    const { sha256 } = label;
    const begun = this.#journal.begun.get(name);
    if (begun?.id && begun.key === key && begun.sha256 === sha256) {
      const upload = { key, id: begun.id };
      const sent = await this.#bucket.parts(upload);
      if (sent) return { upload, sent };
    }
    await this.abandon(name);
    await this.#journal.noteBegun(name, { key, sha256 });
    const upload = await this.#bucket.begin(key, headersOf(key, label));
    await this.#journal.noteBegun(name, { ...upload, sha256 });
    return { upload, sent: new Map() };
  }
}

const percentEncoded = (character: string): string => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;

async function checksumsOf(file: ByteSource, signal: AbortSignal): Promise<Checksums> {
  const [whole, partBytes] = [createHash('sha256'), partBytesFor(file.size)];
  const md5s: Buffer[] = [];
  for (let start = 0; start < file.size; start += partBytes) {
    signal.throwIfAborted();
    const part = createHash('md5');
    for await (const chunk of chunksOf(file, start, Math.min(start + partBytes, file.size))) {
      whole.update(chunk);
      part.update(chunk);
    }
    md5s.push(part.digest());
  }
  return { sha256: whole.digest('hex'), md5s };
}

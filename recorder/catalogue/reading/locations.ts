/** Opens a recording wherever it can be had: on this disk, on another node, or in the archive. */
import { AsfrecError, isError, messageOf } from '../../../src/errors.js';
import { DiskFile, type Opener, type OpenFile } from '../../../src/io/file.js';
import type { StoreAccess } from '../../archive/open.js';

export interface Locations {
  /** A path or a URL, by which the recording is known. */
  file: string;
  /** Where the same bytes are, in the order in which they are tried if `file` fails. */
  fallbacks?: readonly string[] | undefined;
}

/** It can be passed to another thread, and must reach no log or answer. */
export interface RemoteAccess {
  token?: string | undefined;
  store?: StoreAccess | undefined;
}

export const isOnNode = (location: string): boolean => /^https?:\/\//i.test(location);
const isInStore = (location: string): boolean => location.startsWith('s3://');
export const isRemote = (location: string): boolean => isOnNode(location) || isInStore(location);

async function openAt(location: string, { token, store }: RemoteAccess): Promise<OpenFile> {
  if (isOnNode(location)) return (await import('../../remote/nodes.js')).openOnNode(location, token);
  if (!isInStore(location)) return DiskFile.open(location);
  if (!store) throw new AsfrecError('FILE', `${location}: this node has no "archive" in its config`);
  return (await import('../../archive/open.js')).openObject(location, store);
}

/** Goes on at the next location when one fails, even in the middle of the file. */
class FailoverFile implements OpenFile {
  size = 0;
  blocking = false;
  readonly #untried: string[];
  readonly #access: RemoteAccess;
  readonly #opened: OpenFile[] = [];
  #current: Promise<OpenFile>;

  private constructor(locations: string[], access: RemoteAccess) {
    this.#untried = locations;
    this.#access = access;
    this.#current = this.#openNext(undefined);
  }

  static async open(locations: string[], access: RemoteAccess): Promise<FailoverFile> {
    const file = new FailoverFile(locations, access);
    await file.#current;
    return file;
  }

  async read(position: number, length: number): Promise<Buffer> {
    for (;;) {
      const current = this.#current;
      const file = await current;
      try {
        file.blocking = this.blocking;
        return await file.read(position, length);
      } catch (error) {
        if (current === this.#current) this.#current = this.#openNext(error);
      }
    }
  }

  async close(): Promise<void> {
    for (const file of this.#opened.splice(0)) await file.close();
  }

  async #openNext(cause: unknown): Promise<OpenFile> {
    const location = this.#untried.shift();
    if (location === undefined)
      throw isError(cause, 'NOTHING') ? cause : new AsfrecError('BUSY', messageOf(cause), { cause });
    try {
      const file = await openAt(location, this.#access);
      this.#opened.push(file);
      if (this.#opened.length === 1) this.size = file.size;
      if (file.size !== this.size)
        throw new AsfrecError('FILE', `${location}: differs from the copy that was being read`);
      return file;
    } catch (error) {
      return this.#openNext(error);
    }
  }
}

export function openerFor(files: readonly Locations[], access: RemoteAccess = {}): Opener {
  const byFile = new Map(files.map(({ file, fallbacks }) => [file, fallbacks]));
  return (file) => {
    const fallbacks = byFile.get(file) ?? [];
    return fallbacks.length > 0 || isRemote(file)
      ? FailoverFile.open([file, ...fallbacks], access)
      : DiskFile.open(file);
  };
}

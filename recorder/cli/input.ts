import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { DiskFile } from '../../src/io/file.js';
import { Scratch } from '../../src/io/scratch.js';
import type { ByteSource } from '../../src/io/store.js';

/** Opens a file, or `-` for standard input. A pipe can be read only once, so it is first copied to a place beside `near`. */
export async function withInput<T>(
  path: string,
  near: string,
  use: (source: ByteSource, name: string) => Promise<T>,
): Promise<T> {
  const status = path === '-' ? undefined : await aboutFile(path, () => stat(path));
  if (status && !status.isFIFO() && !status.isSocket()) {
    const file = await DiskFile.open(path);
    file.blocking = true;
    return use(file, path).finally(() => file.close());
  }
  if (!status && process.stdin.isTTY) throw new AsfrecError('USAGE', '"-" reads standard input, which is a terminal');
  const name = status ? path : 'standard input';
  const copy = new Scratch(near, { blocking: true });
  try {
    await aboutFile(name, async () => {
      for await (const chunk of status ? createReadStream(path) : process.stdin) await copy.write(chunk, copy.size);
    });
    return await use(copy, name);
  } finally {
    await copy.clear();
  }
}

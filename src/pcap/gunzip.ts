import { createGunzip } from 'node:zlib';
import { AsfrecError } from '../errors.js';
import { CHUNK_BYTES } from '../io/store.js';

/** Deflate expands at most about a thousandfold, so this bounds what one step holds. */
const STEP_BYTES = 32 * 1024;

export function isGzip(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** Yields all that could be expanded before it throws for a fault, which a piped stream would not. */
export async function* gunzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  const output: Buffer[] = [];
  let failure: Error | undefined;
  let wake = (): void => {};
  gunzip.on('data', (bytes: Buffer) => output.push(bytes)).on('close', () => wake());
  gunzip.on('error', (error) => {
    failure = error;
  });
  const step = (bytes?: Buffer): Promise<void> =>
    new Promise((resolve) => {
      wake = resolve;
      if (gunzip.closed) resolve();
      else if (bytes) gunzip.write(bytes, () => resolve());
      else gunzip.end();
    });
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += STEP_BYTES) {
        await step(chunk.subarray(at, at + STEP_BYTES));
        yield* output.splice(0);
      }
      if (failure) break;
    }
    await step();
    yield* output;
    if (failure) throw new AsfrecError('DAMAGED', `gzip: ${failure.message}`);
  } finally {
    gunzip.destroy();
  }
}

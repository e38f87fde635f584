/** Decodes audio with the `ffmpeg` on the PATH, into a temporary file that has no name. */
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { AsfrecError, aboutFile, messageOf, systemCode } from '../../src/errors.js';
import type { DecodeJob, DecodeRequest } from '../../src/export/convert/external.js';
import type { ByteSource } from '../../src/io/store.js';

/** Only the end of what ffmpeg says is kept. */
const MAX_MESSAGE_CHARACTERS = 400;

function argumentsFor({ mayChange }: DecodeRequest): string[] {
  // The filter puts silence where a frame could not be decoded. ffmpeg makes a new filter when the format changes, and
  // with `first_pts` that one would fill all the time from zero again.
  const filter = `aresample=async=1:min_hard_comp=0.005${mayChange ? '' : ':first_pts=0'}`;
  const input = ['-v', 'error', '-max_error_rate', '1', '-f', 'matroska', '-i', 'pipe:0'];
  return [...input, '-af', filter, '-c:a', 'pcm_s16le', '-bitexact', '-f', 'wav', 'pipe:1'];
}

/** Its room is given back when it is closed, even if this process is killed. */
function namelessFile(): Promise<FileHandle> {
  return aboutFile(tmpdir(), async () => {
    const path = join(tmpdir(), `asfrec-${randomUUID()}.wav`);
    const file = await open(path, 'wx+', 0o600);
    await unlink(path);
    return file;
  });
}

async function sourceOf(file: FileHandle): Promise<ByteSource> {
  return {
    size: (await file.stat()).size,
    async read(position, length) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
      return buffer.subarray(0, bytesRead);
    },
  };
}

export async function decodeWithFfmpeg(request: DecodeRequest): Promise<DecodeJob> {
  const file = await namelessFile();
  const child = spawn('ffmpeg', argumentsFor(request), { stdio: ['pipe', file.fd, 'pipe'] });
  try {
    await once(child, 'spawn');
  } catch (cause) {
    await file.close();
    const why = systemCode(cause) === 'ENOENT' ? 'there is none on the PATH' : `it cannot be run (${messageOf(cause)})`;
    const advice = 'Install it, or leave that stream out with --streams';
    throw new AsfrecError('UNSUPPORTED', `converting ${request.codec} needs ffmpeg, and ${why}. ${advice}`, { cause });
  }
  const [input, messages] = [child.stdin as Writable, child.stderr as Readable];
  let said = '';
  messages.setEncoding('utf8').on('data', (text: string) => {
    said = (said + text).slice(-MAX_MESSAGE_CHARACTERS);
  });
  // A failed write means that ffmpeg has gone, and its exit says why.
  input.on('error', () => {});
  const exit = new Promise<number | string | null>((resolve) => {
    child.once('close', (code, signal) => resolve(code ?? signal));
  });
  const failure = async (): Promise<AsfrecError> => {
    const status = await exit;
    const cause = said.trim().replace(/\p{Cc}+/gu, '; ') || `it ended with ${status}`;
    return new AsfrecError('UNSUPPORTED', `ffmpeg could not decode ${request.codec} into ${tmpdir()}: ${cause}`);
  };
  return {
    async write(bytes) {
      if (await new Promise((resolve) => input.write(bytes, resolve))) throw await failure();
    },
    async end() {
      input.end();
      if ((await exit) !== 0) throw await failure();
      return sourceOf(file);
    },
    async close() {
      input.destroy();
      child.kill('SIGKILL');
      await exit;
      await file.close();
    },
  };
}

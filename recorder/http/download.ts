import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { aboutFile } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';

/** An open file. It is closed by its stream's end, or by `close` if no stream is made. */
interface Content {
  size: number;
  modifiedMs: number;
  stream(first: number, last: number): Readable;
  close(): Promise<void>;
}

interface Naming {
  name: string;
  type: string;
}

const CHUNK_BYTES = 1024 * 1024;
/** In chunks. Left to itself, the web stream takes the file stream's count of bytes for a count of chunks. */
const READ_AHEAD = { highWaterMark: 2 };

/** The first and last byte. Several ranges, or one that makes no sense, get the whole file (RFC 9110, 14.2). */
function rangeOf(header: string | null, size: number): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header?.trim() ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size - 1] : undefined;
  return last && Number(last) < Number(first)
    ? undefined
    : [Number(first), Math.min(last ? Number(last) : size, size - 1)];
}

/** Answers with a file, or with the range of it that was asked for. */
export async function download(request: Request, file: string, naming: Naming): Promise<Response> {
  const handle = await aboutFile(file, () => open(file));
  const { size, mtimeMs: modifiedMs } = await handle.stat();
  const stream = (start: number, end: number): Readable => handle.createReadStream({ start, end });
  return answer(request, { size, modifiedMs, stream, close: () => handle.close() }, naming);
}

/** The same for a file that may be elsewhere. It is read no faster than the client takes it, and then closed. */
export function relay(request: Request, file: OpenFile, modifiedMs: number, naming: Naming): Promise<Response> {
  async function* chunks(first: number, last: number): AsyncGenerator<Buffer> {
    for (let at = first; at <= last; at += CHUNK_BYTES) yield await file.read(at, Math.min(CHUNK_BYTES, last + 1 - at));
  }
  const close = (): Promise<void> => file.close();
  const stream = (first: number, last: number): Readable =>
    Readable.from(chunks(first, last), { objectMode: false }).once('close', () => close().catch(() => {}));
  return answer(request, { size: file.size, modifiedMs, stream, close }, naming);
}

async function answer(
  { method, headers: asked }: Request,
  content: Content,
  { name, type }: Naming,
): Promise<Response> {
  const { size, modifiedMs } = content;
  const encoded = encodeURIComponent(basename(name)).replace(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );
  const headers = new Headers({
    'Content-Type': type,
    'Content-Disposition': `attachment; filename*=UTF-8''${encoded}`,
    'Accept-Ranges': 'bytes',
    ETag: `"${size}-${modifiedMs}"`,
  });
  const isCurrent = [null, headers.get('ETag')].includes(asked.get('if-range'));
  const range = isCurrent ? rangeOf(asked.get('range'), size) : undefined;
  const [start, end] = range ?? [0, size - 1];
  const status = !range ? 200 : start <= end ? 206 : 416;
  if (range) headers.set('Content-Range', `bytes ${status === 206 ? `${start}-${end}` : '*'}/${size}`);
  headers.set('Content-Length', String(Math.max(0, end - start + 1)));
  if (start <= end && method !== 'HEAD')
    return new Response(Readable.toWeb(content.stream(start, end), { strategy: READ_AHEAD }) as ReadableStream, {
      status,
      headers,
    });
  await content.close();
  return new Response(null, { status, headers });
}

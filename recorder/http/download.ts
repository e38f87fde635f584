import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { aboutFile } from '../../src/errors.js';

/** The first and last byte. Several ranges, or one that makes no sense, get the whole file (RFC 9110, 14.2). */
function rangeOf(header: string | null, size: number): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header?.trim() ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size - 1] : undefined;
  return last && Number(last) < Number(first)
    ? undefined
    : [Number(first), Math.min(last ? Number(last) : size, size - 1)];
}

/** Answers with a file, or with the range of it that was asked for. */
export async function download(
  { method, headers: asked }: Request,
  file: string,
  { name, type }: { name: string; type: string },
): Promise<Response> {
  const handle = await aboutFile(file, () => open(file));
  const { size, mtimeMs } = await handle.stat();
  const encoded = encodeURIComponent(basename(name)).replace(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );
  const headers = new Headers({
    'Content-Type': type,
    'Content-Disposition': `attachment; filename*=UTF-8''${encoded}`,
    'Accept-Ranges': 'bytes',
    ETag: `"${size}-${mtimeMs}"`,
  });
  const isCurrent = [null, headers.get('ETag')].includes(asked.get('if-range'));
  const range = isCurrent ? rangeOf(asked.get('range'), size) : undefined;
  const [start, end] = range ?? [0, size - 1];
  const status = !range ? 200 : start <= end ? 206 : 416;
  if (range) headers.set('Content-Range', `bytes ${status === 206 ? `${start}-${end}` : '*'}/${size}`);
  headers.set('Content-Length', String(Math.max(0, end - start + 1)));
  if (start <= end && method !== 'HEAD')
    return new Response(Readable.toWeb(handle.createReadStream({ start, end })) as ReadableStream, { status, headers });
  await handle.close();
  return new Response(null, { status, headers });
}

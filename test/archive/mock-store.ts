/** Just enough of S3 on loopback to make it misbehave. It checks no signature: Ceph's tests do that. */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished, vi } from 'vitest';
import { workspace } from '../support/cli.js';

export const SECRETS = {
  AWS_ACCESS_KEY_ID: 'AKIAMOCK',
  AWS_SECRET_ACCESS_KEY: 'se/cr+et',
  AWS_SESSION_TOKEN: 'to/ken==',
};

export const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');
export const refusal = (status, code, message = '', headers = {}) => ({
  status,
  headers,
  body: `<Error><Code>${code}</Code><Message>${message}</Message></Error>`,
});

/** Sets AWS's variables for one test, and hides the user's own files. */
export function useVariables(variables) {
  const path = workspace();
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  const files = { AWS_CONFIG_FILE: path('none'), AWS_SHARED_CREDENTIALS_FILE: path('none') };
  for (const [name, value] of Object.entries({ ...files, ...variables })) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

/** `store.intercept` may answer a request itself, and gets a function that gives the ordinary answer. */
export async function mockStore() {
  const store = { objects: new Map(), uploads: new Map(), requests: [], intercept: undefined };
  const metadataIn = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => /-meta-/.test(name)));
  const xml = (name, content) => ({ body: `<${name}>${content}</${name}>` });
  function answer({ method, key, query, headers, body }) {
    const [id, object] = [query.get('uploadId'), store.objects.get(key)];
    const upload = store.uploads.get(id);
    if (id && !upload) return refusal(404, 'NoSuchUpload');
    if (query.has('uploads') && method === 'POST') {
      const made = `u${store.requests.length}`;
      store.uploads.set(made, { key, metadata: metadataIn(headers), parts: [], began: new Date() });
      return xml('InitiateMultipartUploadResult', `<UploadId>${made}</UploadId>`);
    }
    if (query.has('uploads')) {
      const listed = [...store.uploads].filter(([, each]) => each.key.startsWith(query.get('prefix')));
      const row = ([name, each]) =>
        `<Upload><Key>${each.key}</Key><UploadId>${name}</UploadId><Initiated>${each.began.toISOString()}</Initiated></Upload>`;
      return xml('ListMultipartUploadsResult', listed.map(row).join(''));
    }
    if (key === '') {
      // One object to a page.
      const after = query.get('continuation-token') ?? '';
      const [first, next] = [...store.objects.keys()]
        .filter((each) => each.startsWith(query.get('prefix')) && each > after)
        .sort();
      const row = first
        ? `<Contents><Key>${first}</Key><ETag>${md5(store.objects.get(first).bytes)}</ETag></Contents>`
        : '';
      return xml(
        'ListBucketResult',
        `${row}<IsTruncated>${!!next}</IsTruncated><NextContinuationToken>${first}</NextContinuationToken>`,
      );
    }
    if (method === 'DELETE') return { status: (id ? store.uploads.delete(id) : store.objects.delete(key)) ? 204 : 404 };
    if (headers['if-none-match'] && object) return refusal(412, 'PreconditionFailed');
    if (method === 'PUT') {
      if (upload) upload.parts[query.get('partNumber') - 1] = body;
      else store.objects.set(key, { bytes: body, metadata: metadataIn(headers) });
      return { headers: { etag: `"${md5(body)}"` } };
    }
    if (method === 'POST') {
      store.objects.set(key, { bytes: Buffer.concat(upload.parts), metadata: upload.metadata });
      store.uploads.delete(id);
      return xml('CompleteMultipartUploadResult', '');
    }
    if (upload) {
      const row = (part, i) => `<Part><PartNumber>${i + 1}</PartNumber><ETag>"${md5(part)}"</ETag></Part>`;
      return xml('ListPartsResult', upload.parts.map(row).join(''));
    }
    if (!object) return refusal(404, 'NoSuchKey');
    const { bytes, metadata } = object;
    const etag = `"${md5(bytes)}"`;
    if (method === 'HEAD') return { headers: { ...metadata, etag, 'content-length': bytes.length } };
    const [first, last] = headers.range.match(/\d+/g).map(Number);
    if (first >= bytes.length) return refusal(416, 'InvalidRange');
    const part = bytes.subarray(first, last + 1);
    return {
      status: 206,
      body: part,
      headers: { etag, 'content-range': `bytes ${first}-${first + part.length - 1}/${bytes.length}` },
    };
  }
  const server = createServer(async (incoming, outgoing) => {
    const { pathname, searchParams: query } = new URL(incoming.url, 'http://127.0.0.1');
    const key = decodeURIComponent(pathname.split('/').slice(2).join('/'));
    const chunks = await incoming.toArray().catch(() => undefined);
    if (!chunks) return;
    const request = { method: incoming.method, key, query, headers: incoming.headers, body: Buffer.concat(chunks) };
    store.requests.push(request);
    const reply = store.intercept?.(request, () => answer(request)) ?? answer(request);
    if (reply === 'drop') outgoing.destroy();
    else outgoing.writeHead(reply.status ?? 200, reply.headers).end(reply.body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  store.endpoint = `http://127.0.0.1:${server.address().port}`;
  useVariables({ ...SECRETS, AWS_ENDPOINT_URL: store.endpoint });
  return store;
}

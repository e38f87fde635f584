/** The operations of S3 that the archive uses. */
import { hasStatus, type StoreClient, StoreError } from './client.js';
import { childrenOf, escapeXml, textOf, type XmlElement } from './xml.js';

export interface ListedObject {
  key: string;
  bytes: number;
  etag: string;
}

export interface Upload {
  key: string;
  id: string;
}

type Fields = Record<string, string>;

/** Joining the parts can take minutes. */
const COMPLETE_TIMEOUT_MS = 600_000;
const ONLY_IF_NEW: Fields = { 'if-none-match': '*' };

export const plainEtag = (etag: string | null): string => (etag ?? '').replaceAll('"', '').toLowerCase();

/** An ETag that looks like an MD5 is one, unless the object is encrypted. */
export function contradicts(headers: Headers, md5: Buffer): boolean {
  const etag = plainEtag(headers.get('etag'));
  return !headers.has('x-amz-server-side-encryption') && /^[0-9a-f]{32}$/.test(etag) && etag !== md5.toString('hex');
}

function unlessMissing(error: unknown): undefined {
  if (!hasStatus(error, 404)) throw error;
}

export class Bucket {
  readonly client: StoreClient;

  constructor(client: StoreClient) {
    this.client = client;
  }

  /** Undefined if there is no such object. */
  async head(key: string): Promise<Headers | undefined> {
    return (await this.client.send({ method: 'HEAD', key }).catch(unlessMissing))?.headers;
  }

  async delete(key: string): Promise<void> {
    await this.client.send({ method: 'DELETE', key }).catch(unlessMissing);
  }

  /** Throws unless the bucket can be listed. */
  async probe(prefix: string): Promise<void> {
    const query = { 'list-type': '2', 'max-keys': '1', prefix };
    await this.client.send({ method: 'GET', query, expects: 'ListBucketResult' });
  }

  /** A page at a time. */
  async *objects(prefix: string): AsyncGenerator<ListedObject[]> {
    const query = { 'list-type': '2', 'encoding-type': 'url', prefix };
    const markers = { 'continuation-token': 'NextContinuationToken' };
    for await (const page of this.#pages(undefined, query, 'ListBucketResult', markers)) {
      const isEncoded = textOf(page, 'EncodingType') === 'url';
      const decoded = (key: string): string => (isEncoded ? (new URLSearchParams(`k=${key}`).get('k') ?? '') : key);
      yield childrenOf(page, 'Contents').map((each) => ({
        key: decoded(textOf(each, 'Key')),
        bytes: Number(textOf(each, 'Size')),
        etag: textOf(each, 'ETag'),
      }));
    }
  }

  /** The multipart uploads that are neither complete nor aborted. */
  async *uploads(prefix: string): AsyncGenerator<Upload & { beganMs: number }> {
    const markers = { 'key-marker': 'NextKeyMarker', 'upload-id-marker': 'NextUploadIdMarker' };
    for await (const page of this.#pages(undefined, { uploads: '', prefix }, 'ListMultipartUploadsResult', markers)) {
      for (const each of childrenOf(page, 'Upload'))
        yield {
          key: textOf(each, 'Key'),
          id: textOf(each, 'UploadId'),
          beganMs: Date.parse(textOf(each, 'Initiated')),
        };
    }
  }

  /** ETags by part number, or undefined if the store no longer has the upload. */
  async parts({ key, id }: Upload): Promise<Map<number, string> | undefined> {
    const etags = new Map<number, string>();
    const markers = { 'part-number-marker': 'NextPartNumberMarker' };
    try {
      for await (const page of this.#pages(key, { uploadId: id }, 'ListPartsResult', markers))
        for (const part of childrenOf(page, 'Part'))
          etags.set(Number(textOf(part, 'PartNumber')), textOf(part, 'ETag'));
    } catch (error) {
      return unlessMissing(error);
    }
    return etags;
  }

  /** It fails with 412 if there is an object already. */
  async put(key: string, body: Buffer, md5: Buffer, headers: Fields): Promise<void> {
    await this.#putChecked(key, {}, body, md5, { ...headers, ...ONLY_IF_NEW });
  }

  async begin(key: string, headers: Fields): Promise<Upload> {
    const expects = 'InitiateMultipartUploadResult';
    const { xml } = await this.client.send({
      method: 'POST',
      key,
      query: { uploads: '' },
      headers,
      expects,
      once: true,
    });
    const id = textOf(xml, 'UploadId');
    if (!id) throw new StoreError('the store gave the upload no ID');
    return { key, id };
  }

  /** Returns the part's ETag. */
  putPart({ key, id }: Upload, number: number, body: Buffer, md5: Buffer): Promise<string> {
    return this.#putChecked(key, { partNumber: `${number}`, uploadId: id }, body, md5, {});
  }

  /** It fails with 412 if there is an object already. */
  async complete({ key, id }: Upload, etags: readonly string[]): Promise<void> {
    const parts = etags.map(
      (etag, i) => `<Part><PartNumber>${i + 1}</PartNumber><ETag>${escapeXml(etag)}</ETag></Part>`,
    );
    await this.client.send({
      method: 'POST',
      key,
      query: { uploadId: id },
      headers: { 'content-type': 'application/xml', ...ONLY_IF_NEW },
      body: Buffer.from(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`),
      expects: 'CompleteMultipartUploadResult',
      timeoutMs: COMPLETE_TIMEOUT_MS,
    });
  }

  async abort({ key, id }: Upload): Promise<void> {
    await this.client.send({ method: 'DELETE', key, query: { uploadId: id } }).catch(unlessMissing);
  }

  async #putChecked(key: string, query: Fields, body: Buffer, md5: Buffer, more: Fields): Promise<string> {
    const sent = { ...more, 'content-md5': md5.toString('base64') };
    const { headers, status } = await this.client.send({ method: 'PUT', key, query, body, headers: sent });
    if (contradicts(headers, md5)) throw new StoreError("the store's checksum is not that of the bytes sent", status);
    return headers.get('etag') ?? '';
  }

  /** `markers` names the element of a page that gives each parameter for the next. */
  async *#pages(key: string | undefined, query: Fields, expects: string, markers: Fields): AsyncGenerator<XmlElement> {
    const seen = new Set<string>();
    for (let next: string[][] = []; ; ) {
      const { xml } = await this.client.send({
        method: 'GET',
        key,
        query: { ...query, ...Object.fromEntries(next) },
        expects,
      });
      yield xml as XmlElement;
      if (textOf(xml, 'IsTruncated') !== 'true') return;
      next = Object.entries(markers)
        .map(([parameter, element]) => [parameter, textOf(xml, element)])
        .filter(([, value]) => value);
      if (next.length === 0 || seen.has(`${next}`)) throw new StoreError("the store's listing does not move on");
      seen.add(`${next}`);
    }
  }
}

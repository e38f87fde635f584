/** Signed requests to one bucket, with the retries and corrections that S3 expects of a client. */
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsV4Signer } from 'aws4fetch';
import { AsfrecError, messageOf } from '../../src/errors.js';
import { printable, shortened } from '../../src/text.js';
import { readBody } from '../remote/range-source.js';
import { REGION_NAME } from '../remote/s3-url.js';
import { type Credentials, findSettings, type StoreAccess, type StoreSettings } from './credentials.js';
import { parseXml, textOf, type XmlElement } from './xml.js';

export interface StoreRequest {
  method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  key?: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Buffer;
  /** The root element that the answer must have. */
  expects?: string;
  /** It is not sent again after a failure that may have come once the store had acted. */
  once?: boolean;
  timeoutMs?: number;
}

export interface Answer {
  status: number;
  headers: Headers;
  body: Buffer;
  xml: XmlElement | undefined;
}

/** The types of `fetch` refuse a Buffer, since it might be of shared memory. Ours never is. */
export const asBody = (bytes: Buffer): Uint8Array<ArrayBuffer> => bytes as Uint8Array<ArrayBuffer>;

/** The store has refused a request, or has not answered, in which case `status` is 0. */
export class StoreError extends AsfrecError {
  readonly status: number;
  /** S3's name for it, such as `NoSuchKey`. */
  readonly reason: string;

  constructor(message: string, status = 0, reason = '') {
    super(reason === 'NoSuchKey' ? 'NOTHING' : 'NETWORK', message);
    this.status = status;
    this.reason = reason;
  }

  /** An error in the body of a 200 is one that came up while the store was at work. */
  get isTransient(): boolean {
    const { status, reason } = this;
    return status < 300 || (status >= 500 && status !== 501) || status === 429 || reason === 'RequestTimeout';
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof StoreError && statuses.includes(error.status);

const MAX_ATTEMPTS = 4;
const FIRST_RETRY_MS = 100;
/** A request gets this long, and more for the bytes that it moves. */
const TIMEOUT_MS = 10_000;
const MIN_BYTES_PER_MS = 16;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
/** Credentials are read again after this long, so that they can be rotated. */
const SETTINGS_LIFE_MS = 2000;
/** S3 allows 15 minutes. */
const MAX_SKEW_MS = 300_000;

const escaped = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (each) => `%${each.charCodeAt(0).toString(16).toUpperCase()}`);

/** Amazon wants the bucket in the host's name, but its certificate does not cover a name with dots. */
export function bucketUrl(bucket: string, region: string, endpoint: string | undefined): string {
  if (endpoint) return `${endpoint}/${bucket}`;
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  return /^[a-z0-9-]+$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`;
}

export class StoreClient {
  readonly bucket: string;
  readonly #access: StoreAccess;
  readonly #underWay = new Set<AbortController>();
  #settings: { value: Promise<StoreSettings>; untilMs: number } | undefined;
  /** What the store has said of itself. */
  #region: string | undefined;
  #skewMs = 0;
  #lacksConditions = false;
  #isClosed = false;

  constructor(bucket: string, access: StoreAccess) {
    this.bucket = bucket;
    this.#access = access;
  }

  /** Throws unless the store has done it. */
  async send(request: StoreRequest): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      const assumed = (): string => `${this.#region} ${this.#skewMs} ${this.#lacksConditions}`;
      const [before, startMs] = [assumed(), performance.now()];
      try {
        return await this.#attempt(request);
      } catch (error) {
        if (!(error instanceof StoreError) || attempt === MAX_ATTEMPTS || this.#isClosed) throw error;
        if (!error.isTransient && assumed() !== before) continue;
        if (!error.isTransient || request.once || performance.now() - startMs >= TIMEOUT_MS) throw error;
        await sleep(FIRST_RETRY_MS * 2 ** (attempt - 1) * (1 + Math.random()));
      }
    }
  }

  /** Fails the requests that are under way, and all later ones. */
  close(): void {
    this.#isClosed = true;
    for (const request of this.#underWay) request.abort(new Error('asfrec is stopping'));
  }

  async #attempt(request: StoreRequest): Promise<Answer> {
    const { method, key, query = {}, body, expects } = request;
    if (!this.#settings || performance.now() > this.#settings.untilMs)
      this.#settings = { value: findSettings(this.#access), untilMs: performance.now() + SETTINGS_LIFE_MS };
    const { credentials, endpoint, region: given } = await this.#settings.value;
    const region = this.#region ?? given;
    const path = key === undefined ? '' : `/${key.split('/').map(escaped).join('/')}`;
    const search = Object.entries(query).map(([name, value]) => `${name}=${escaped(value)}`);
    const url = new URL(
      `${bucketUrl(this.bucket, region, endpoint)}${path}${search.length > 0 ? '?' : ''}${search.join('&')}`,
    );
    const headers = new Headers(request.headers);
    if (this.#lacksConditions) headers.delete('if-none-match');
    headers.set(
      'x-amz-content-sha256',
      createHash('sha256')
        .update(body ?? '')
        .digest('hex'),
    );
    const datetime = new Date(Date.now() + this.#skewMs).toISOString().replace(/[:-]|\.\d+/g, '');
    const signer = new AwsV4Signer({ method, url: url.href, headers, service: 's3', region, datetime, ...credentials });
    const answer = await this.#exchange(url, (await signer.sign()).headers, request, credentials);
    const isOk = answer.status < 300;
    if (expects || !isOk) answer.xml = parseXml(answer.body);
    if (isOk && (!expects || answer.xml?.name === expects)) return answer;
    if (!isOk) this.#learnFrom(answer, region, headers.has('if-none-match'));
    throw refusalIn(answer, credentials);
  }

  async #exchange(url: URL, headers: Headers, request: StoreRequest, credentials: Credentials): Promise<Answer> {
    const { method, body } = request;
    const [, first = 0, last = 0] = /(\d+)-(\d+)/.exec(headers.get('range') ?? '') ?? [];
    const movedBytes = (body?.length ?? 0) + Number(last) - Number(first);
    const timeoutMs = request.timeoutMs ?? TIMEOUT_MS + movedBytes / MIN_BYTES_PER_MS;
    const end = new AbortController();
    const timer = setTimeout(() => end.abort(new Error(`no answer in ${Math.round(timeoutMs / 1000)} s`)), timeoutMs);
    this.#underWay.add(end);
    if (this.#isClosed) this.close();
    try {
      // A redirect is not followed, since a signed request is only for the host that the user named.
      const response = await fetch(url, {
        method,
        headers,
        body: body && asBody(body),
        redirect: 'manual',
        signal: end.signal,
      });
      const bytes = await readBody(response, MAX_ANSWER_BYTES);
      if (!bytes) throw new Error(`its answer is longer than ${MAX_ANSWER_BYTES} bytes`);
      return { status: response.status, headers: response.headers, body: bytes, xml: undefined };
    } catch (error) {
      const cause = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
      const text = withoutSecrets(messageOf(cause) || (cause.code ?? ''), credentials);
      throw new StoreError(`the store at ${url.origin} cannot be reached: ${text}`);
    } finally {
      clearTimeout(timer);
      this.#underWay.delete(end);
    }
  }

  /** The answer to a HEAD has no body, so this goes by the headers where it can. */
  #learnFrom({ status, headers, xml }: Answer, usedRegion: string, wasConditional: boolean): void {
    const region = headers.get('x-amz-bucket-region') ?? textOf(xml, 'Region');
    if (region !== usedRegion && REGION_NAME.test(region)) this.#region = region;
    const skewMs = Date.parse(headers.get('date') ?? textOf(xml, 'ServerTime')) - Date.now();
    if (status === 403 && Math.abs(skewMs - this.#skewMs) > MAX_SKEW_MS) this.#skewMs = skewMs;
    if (status === 501 && wasConditional) this.#lacksConditions = true;
  }
}

const HINTS: Record<string, string> = {
  AccessDenied: 'these credentials may not do that',
  InvalidAccessKeyId: 'it does not know the access key',
  NoSuchBucket: 'there is no such bucket',
  NoSuchKey: 'there is no such object',
  RequestTimeTooSkewed: "this machine's clock is wrong",
  SignatureDoesNotMatch: 'the secret access key is wrong',
};

function refusalIn({ status, xml }: Answer, credentials: Credentials): StoreError {
  if (status < 300 && xml?.name !== 'Error')
    return new StoreError("the store's answer is not S3's; check the endpoint", status);
  const reason = textOf(xml, 'Code');
  const detail = Object.hasOwn(HINTS, reason) ? HINTS[reason] : textOf(xml, 'Message');
  const text = `${status}${reason && ` ${reason}`}${detail && `: ${detail}`}`;
  return new StoreError(`the store answers ${withoutSecrets(text, credentials)}`, status, reason);
}

/** A store may quote the request in its complaint. */
function withoutSecrets(text: string, { sessionToken, secretAccessKey, accessKeyId }: Credentials): string {
  let safe = text;
  for (const secret of [sessionToken, secretAccessKey, accessKeyId])
    if (secret) safe = safe.replaceAll(secret, '***').replaceAll(escaped(secret), '***');
  return printable(shortened(safe, 200));
}

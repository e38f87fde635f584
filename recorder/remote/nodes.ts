/** Requests to the HTTP API of another node of the cluster. */
import { AsfrecError, messageOf, systemCode } from '../../src/errors.js';
import type { OpenFile } from '../../src/io/file.js';
import { RangeSource } from './range-source.js';

/** A node that is frozen or cut off sends nothing, so only a timeout shows it. */
const TIMEOUT_MS = { headers: 3000, body: 30_000 } as const;
/** A node that did not answer is left alone for this long, so that each of its files does not wait in turn. */
const REST_MS = 5000;

/** By origin. Only nodes of the cluster come here. */
const silences = new Map<string, { untilMs: number; error: AsfrecError }>();

async function get(url: string, token: string | undefined, headers: Record<string, string>): Promise<Response> {
  const { origin } = new URL(url);
  const silence = silences.get(origin);
  if (silence && performance.now() < silence.untilMs) throw silence.error;
  silences.delete(origin);
  // In Base64 any token is a valid header, so that no complaint about a header can quote it.
  const login: Record<string, string> =
    token === undefined ? {} : { authorization: `Basic ${Buffer.from(`:${token}`).toString('base64')}` };
  const aborter = new AbortController();
  const abortIn = (delayMs: number): NodeJS.Timeout =>
    setTimeout(() => aborter.abort(new Error('timed out')), delayMs).unref();
  const timer = abortIn(TIMEOUT_MS.headers);
  try {
    const response = await fetch(url, {
      headers: { ...headers, ...login },
      redirect: 'manual',
      signal: aborter.signal,
    });
    abortIn(TIMEOUT_MS.body);
    return response;
  } catch (failure) {
    const cause = systemCode((failure as Error).cause) ?? messageOf(failure);
    const error = new AsfrecError('BUSY', `the node at ${origin} does not answer (${cause})`);
    silences.set(origin, { untilMs: performance.now() + REST_MS, error });
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Whether the node that a URL leads to answers at all. */
export async function answers(url: string, token: string | undefined): Promise<boolean> {
  const response = await get(url, token, { range: 'bytes=0-0' }).catch(() => undefined);
  await response?.body?.cancel().catch(() => {});
  return response !== undefined;
}

export function openOnNode(url: string, token: string | undefined): Promise<OpenFile> {
  return RangeSource.open(url, async (headers) => {
    const response = await get(url, token, headers);
    const { ok, status } = response;
    if (ok) return response;
    await response.body?.cancel();
    if (status === 404) throw new AsfrecError('NOTHING', 'its node no longer has that recording');
    const advice = status === 401 ? '; give every node the same token' : '';
    throw new AsfrecError('BUSY', `the node at ${new URL(url).origin} answers ${status}${advice}`);
  });
}

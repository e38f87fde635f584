/** Requests to the server that the page came from. The paths are relative, so that a proxy may add a prefix. */

/** The page's URL may contain the token as a password, and `fetch` refuses URLs with credentials. */
export const urlOf = (path: string): URL => new URL(path, location.origin + location.pathname);

/** Throws the server's own message. */
export async function request(path: string, options: RequestInit = {}): Promise<Response> {
  const response = await fetch(urlOf(path), options).catch(() => {
    throw new Error('The server does not answer.');
  });
  if (response.ok) return response;
  const { error = response.statusText } = await response.json().catch(() => ({}));
  throw new Error(`${error.charAt(0).toUpperCase()}${error.slice(1)}.`);
}

export async function getJson<T>(path: string, signal: AbortSignal | null = null): Promise<T> {
  return (await request(path, { signal })).json();
}

const encodePath = (path: string): string => path.split('/').map(encodeURIComponent).join('/');

/** A recording's path or a session's name. In a cluster two nodes may have one path, so it comes with its node. */
export interface Address {
  name: string;
  node?: string | undefined;
}

/** What follows a route's prefix in a URL. */
export function routeOf({ name, node }: Address, query: Record<string, string> = {}): string {
  const search = `${new URLSearchParams({ ...query, ...(node && { node }) })}`;
  return encodePath(name) + (search && `?${search}`);
}

export interface Prepared {
  url: string;
  /** Where in the recording it begins. */
  startMs: number;
  warnings?: string[];
}

/** Requests an export's first byte to get any error message, since neither a player nor a download shows one. */
export async function prepareExport(address: Address, query: Record<string, string>): Promise<Prepared> {
  const url = `api/exports/${routeOf(address, query)}`;
  const { headers } = await request(url, { headers: { Range: 'bytes=0-0' }, cache: 'no-store' });
  const warnings = JSON.parse(headers.get('Asfrec-Warnings') ?? '[]');
  return { url, startMs: Number(headers.get('Asfrec-Start-Ms')), warnings };
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : `${error}`);

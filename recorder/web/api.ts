/** Requests to the server that the page came from. The paths are relative, so that a proxy may add a prefix. */

/** Throws the server's own message. */
export async function request(path: string, options: RequestInit = {}): Promise<Response> {
  // The page's URL may contain the token as a password, and `fetch` refuses URLs with credentials.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, options).catch(() => {
    throw new Error('The server does not answer.');
  });
  if (response.ok) return response;
  const { error = response.statusText } = await response.json().catch(() => ({}));
  throw new Error(`${error.charAt(0).toUpperCase()}${error.slice(1)}.`);
}

export async function getJson<T>(path: string, signal: AbortSignal | null = null): Promise<T> {
  return (await request(path, { signal })).json();
}

export const encodePath = (path: string): string => path.split('/').map(encodeURIComponent).join('/');

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : `${error}`);

import { getJson, messageOf } from '../api.js';

const POLL_MS = 1000;
/**
 * The wait between polls is at least this multiple of the last response time, which is long with thousands of sessions.
 */
const REST_FACTOR = 10;

/** Shows each answer until `signal` aborts. A failure goes into `problem`. */
export async function poll<T>(
  path: string,
  problem: HTMLElement,
  signal: AbortSignal,
  show: (answer: T) => void,
): Promise<void> {
  while (!signal.aborted) {
    const startMs = performance.now();
    try {
      show(await getJson<T>(path, signal));
      problem.textContent = '';
    } catch (error) {
      const text = `${messageOf(error)} What is shown may be out of date.`;
      if (problem.textContent !== text) problem.textContent = text;
    }
    await new Promise((resolve) => setTimeout(resolve, Math.max(POLL_MS, REST_FACTOR * (performance.now() - startMs))));
  }
}

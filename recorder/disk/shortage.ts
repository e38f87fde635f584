import { setTimeout } from 'node:timers/promises';

/** What the system has run out of. Either may pass, so the work is worth another attempt. */
export type Shortage = 'space' | 'descriptors';

const SHORTAGES = new Map<unknown, Shortage>([
  ['ENOSPC', 'space'],
  ['EDQUOT', 'space'],
  ['EMFILE', 'descriptors'],
  ['ENFILE', 'descriptors'],
]);

/** The shortage that caused an error, if one did. */
export function shortageOf(error: unknown): Shortage | undefined {
  if (!(error instanceof Error)) return undefined;
  return SHORTAGES.get((error as NodeJS.ErrnoException).code) ?? shortageOf(error.cause);
}

const ATTEMPTS = 50;
const RETRY_MS = 100;

/** Runs `work`, and for a few seconds runs it again if it fails for lack of file descriptors. */
export async function withDescriptors<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt === ATTEMPTS || shortageOf(error) !== 'descriptors') throw error;
      await setTimeout(RETRY_MS);
    }
  }
}

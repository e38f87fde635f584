/** The thread that finalizes, so that receiving never waits for it. */
import { setPriority } from 'node:os';
import { serve } from '../threads.js';
import { finishSegment, headerOf } from './finish-segment.js';

const work = {
  finishSegment,
  sessionOf: async (part: string): Promise<string | undefined> => (await headerOf(part))?.own('name'),
};

export type FinishWork = typeof work;

// On Linux a priority belongs to a thread. Elsewhere it would slow the whole process.
if (process.platform === 'linux') {
  try {
    setPriority(10);
  } catch {}
}
serve(() => work);

/** The thread that finalizes, so that receiving never waits for it. */
import type { AsfKind } from '../../src/asf/kind.js';
import { messageOf } from '../../src/errors.js';
import { type Shortage, shortageOf } from '../disk/shortage.js';
import { lowerPriority, serve } from '../threads.js';
import { finishSegment, headerOf, type SegmentOptions } from './finish-segment.js';

/** An exception loses its cause on the way between threads, so a failure is returned as a value. */
export interface Failure {
  failure: string;
  shortage: Shortage | undefined;
}

const asFailure = (error: unknown): Failure => ({ failure: messageOf(error), shortage: shortageOf(error) });

const work = {
  finish: (part: string, directory: string, format: AsfKind, options: SegmentOptions) =>
    finishSegment(part, directory, format, undefined, options).catch(asFailure),
  sessionOf: (part: string) => headerOf(part).then((header) => ({ session: header?.own('name') }), asFailure),
};

export type FinishWork = typeof work;

lowerPriority(10);
serve(() => work);

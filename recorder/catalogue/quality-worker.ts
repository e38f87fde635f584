/** The thread that reads recordings' packets for their quality. It gets only the time that no other wants. */
import { type Quality, qualityOf } from '../../src/inspect/quality.js';
import { inspectRecording } from '../../src/inspect/recording.js';
import { withFile } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { withDescriptors } from '../disk/shortage.js';
import { lowerPriority, serve } from '../threads.js';

const work = {
  measure: (path: string): Promise<Quality> =>
    withDescriptors(() =>
      withFile(path, async (file) => {
        // This keeps its reads out of the thread pool, which recording writes through.
        file.blocking = true;
        return qualityOf(await inspectRecording(await Recording.open(file)));
      }),
    ),
};

export type QualityWork = typeof work;

lowerPriority(19);
serve(() => work);

import { requireAsf } from '../asf/kind.js';
import { openPlayable } from '../asf/playable/file.js';
import type { ByteSource } from '../io/store.js';
import { ReplayMap } from '../map/source.js';
import { Recording } from '../recording/recording.js';
import { inspectAsf } from './asf.js';
import type { AsfReport } from './asf-report.js';
import { inspectRecording } from './recording.js';
import type { RecordingReport } from './report.js';

export type FileReport = RecordingReport | AsfReport;

/** Describes a file, which is known by its content. */
export async function inspectFile(source: ByteSource): Promise<FileReport> {
  if ((await requireAsf(source)) === 'playable') {
    const file = await openPlayable(source);
    if (!(await ReplayMap.open(file))?.isWhole) return inspectAsf(file);
  }
  return inspectRecording(await Recording.open(source));
}

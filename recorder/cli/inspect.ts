import { inspectFile } from '../../src/inspect/file.js';
import { withFile } from '../../src/io/file.js';
import { showAsf } from './show-asf.js';
import { showRecording } from './show-recording.js';
import { print, printJson } from './terminal.js';

export async function inspect(path: string, { json }: { json: boolean }): Promise<void> {
  const report = await withFile(path, inspectFile);
  if (json) printJson(report);
  else print(report.kind === 'asf' ? showAsf(report) : showRecording(report));
}

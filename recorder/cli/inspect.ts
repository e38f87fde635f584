import { inspectRecording } from '../../src/inspect/recording.js';
import { withFile } from '../../src/io/file.js';
import { Recording } from '../../src/recording/recording.js';
import { showRecording } from './show-recording.js';
import { print, printJson } from './terminal.js';

export async function inspect(path: string, { json }: { json: boolean }): Promise<void> {
  const report = await withFile(path, async (file) => inspectRecording(await Recording.open(file)));
  if (json) printJson(report);
  else print(showRecording(report));
}

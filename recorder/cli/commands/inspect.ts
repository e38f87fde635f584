import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { aboutFile } from '../../../src/errors.js';
import { type FileReport, inspectFile } from '../../../src/inspect/file.js';
import { withInput } from '../input.js';
import { showAsf } from '../reports/asf.js';
import { showCapture } from '../reports/capture.js';
import { showRecording } from '../reports/recording.js';
import { showSdp } from '../reports/sdp.js';
import { print, printJson } from '../terminal.js';

export async function inspect(path: string, { json }: { json: boolean }): Promise<void> {
  const report = await withInput(path, join(tmpdir(), 'input'), (source, name) =>
    aboutFile(name, () => inspectFile(source)),
  );
  if (json) printJson(report);
  else print(show(report));
}

function show(report: FileReport): string[] {
  if (report.kind === 'recording') return showRecording(report);
  if (report.kind === 'asf') return showAsf(report);
  return report.kind === 'capture' ? showCapture(report) : showSdp(report);
}

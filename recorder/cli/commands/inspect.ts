import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { aboutFile } from '../../../src/errors.js';
import { type FileReport, inspectFile } from '../../../src/inspect/file.js';
import { withOpened } from '../../../src/io/file.js';
import { isS3Url } from '../../remote/s3-url.js';
import { withInput } from '../input.js';
import { openerFor, type StoreOptions } from '../locations.js';
import { showAsf } from '../reports/asf.js';
import { showCapture } from '../reports/capture.js';
import { showRecording } from '../reports/recording.js';
import { showSdp } from '../reports/sdp.js';
import { print, printJson } from '../terminal.js';

export async function inspect(path: string, options: StoreOptions & { json: boolean }): Promise<void> {
  const report = isS3Url(path)
    ? await withOpened(path, (file) => inspectFile(file), openerFor(options))
    : await withInput(path, join(tmpdir(), 'input'), (source, name) => aboutFile(name, () => inspectFile(source)));
  if (options.json) printJson(report);
  else print(show(report));
}

function show(report: FileReport): string[] {
  if (report.kind === 'recording') return showRecording(report);
  if (report.kind === 'asf') return showAsf(report);
  return report.kind === 'capture' ? showCapture(report) : showSdp(report);
}

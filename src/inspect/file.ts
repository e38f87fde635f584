import { asfKindOf } from '../asf/kind.js';
import { openPlayable } from '../asf/playable/file.js';
import { AsfrecError } from '../errors.js';
import type { ByteSource } from '../io/store.js';
import { captureKindOf } from '../pcap/reader.js';
import { openChecked } from '../reader/checked.js';
import { Recording } from '../reader/recording.js';
import { ReplayMap } from '../replay-map/source.js';
import { parseSdp } from '../sdp/description.js';
import { MAX_SDP_FILE_BYTES } from '../sdp/normalise.js';
import { decodeText } from '../text.js';
import { inspectAsf } from './asf.js';
import type { AsfReport } from './asf-report.js';
import { type CaptureReport, inspectCapture } from './capture.js';
import { inspectRecording } from './recording.js';
import type { RecordingReport } from './report.js';
import { inspectSdp, type SdpReport } from './sdp.js';

export type FileReport = RecordingReport | AsfReport | CaptureReport | SdpReport;

/** Describes a file, which is known by its content. */
export async function inspectFile(source: ByteSource): Promise<FileReport> {
  const kind = await asfKindOf(source);
  if (kind === 'playable') {
    const file = await openPlayable(source);
    if (!(await ReplayMap.open(file))?.isWhole) return inspectAsf(file);
  }
  if (kind) return inspectRecording(await Recording.open(source));
  if (await captureKindOf(source)) return inspectCapture(source);
  const head = await source.read(0, MAX_SDP_FILE_BYTES + 1);
  if (/^[^\S\r\n]*(v ?= ?0|m ?= ?\w+ )/im.test(decodeText(head).replace(/[^\S\r\n]+/g, ' ')))
    return inspectSdp(parseSdp(head));
  // Its checksums show a recording whose start is damaged.
  if (await openChecked(source)) return inspectRecording(await Recording.open(source));
  throw new AsfrecError(
    'UNSUPPORTED',
    source.size === 0 ? 'the file is empty' : 'not an ASF file, a capture or an SDP',
  );
}

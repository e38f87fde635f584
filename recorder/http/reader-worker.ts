/**
 * The worker thread for requests that read a whole recording, so that they delay no RTSP client and no other request.
 */
import { CONTAINERS, type Container, numbersHeld } from '../../src/export/containers.js';
import { type Exported, exportMedia, type MediaChoice } from '../../src/export/media.js';
import { unwrapped } from '../../src/frames/outcomes.js';
import { Timeline } from '../../src/frames/timeline.js';
import { Curves, type SourceCurves } from '../../src/inspect/curves.js';
import { inspectRecording } from '../../src/inspect/recording.js';
import type { RecordingReport } from '../../src/inspect/report.js';
import type { Waveforms } from '../../src/inspect/waveform.js';
import { publish, withFile } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { Playlist } from '../../src/replay/playlist.js';
import { ffmpegDecoder } from '../ffmpeg/lazy.js';
import { serve } from '../threads.js';

/** The API's report on one recording. The field names are stable; new ones may be added. */
export interface DetailedReport extends RecordingReport {
  curves: { stepMs: number; sources: SourceCurves[] };
  /** For each container, the numbers of the streams that can be exported to it, copied or converted. */
  exports: Record<Container, number[]>;
}

export interface Reader {
  report(file: string): Promise<DetailedReport>;
  waveforms(file: string): Promise<Waveforms>;
  export(file: string, choice: MediaChoice, output: string): Promise<Exported & { bytes: number }>;
}

async function report(recording: Recording): Promise<DetailedReport> {
  const curves = new Curves(recording.durationMs);
  const timeline = new Timeline(() => recording.metadata.clock);
  const inspected = await inspectRecording(recording, curves, timeline);
  const streams = unwrapped(recording.metadata.rtpStreams, timeline);
  const held = CONTAINERS.map((name) => [name, [...new Set(numbersHeld(streams, name))]]);
  return {
    ...inspected,
    curves: { stepMs: curves.stepMs, sources: curves.sources },
    exports: Object.fromEntries(held) as DetailedReport['exports'],
  };
}

serve(
  (): Reader => ({
    report: (file) => withFile(file, async (source) => report(await Recording.open(source))),
    waveforms: async (file) => (await import('../../src/inspect/waveform.js')).waveformsOf(file),
    export: (path, choice, output) =>
      publish(output, {}, async (file) => {
        const exported = await exportMedia(await Playlist.open([path]), { ...choice, decoder: ffmpegDecoder }, file);
        return { ...exported, bytes: file.size };
      }),
  }),
);

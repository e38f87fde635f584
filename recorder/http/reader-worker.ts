/**
 * The worker thread for requests that read a whole recording, so that they delay no RTSP client and no other request.
 */

import { AsfrecError } from '../../src/errors.js';
import { CONTAINERS, type Container, numbersHeld } from '../../src/export/containers.js';
import { type Exported, exportMedia, type MediaChoice } from '../../src/export/media.js';
import { unwrapped } from '../../src/frames/outcomes.js';
import { Timeline } from '../../src/frames/timeline.js';
import type { Period } from '../../src/hls/files/indexed-file.js';
import { Curves, type SourceCurves } from '../../src/inspect/curves.js';
import { inspectRecording } from '../../src/inspect/recording.js';
import type { RecordingReport } from '../../src/inspect/report.js';
import type { Waveforms } from '../../src/inspect/waveform.js';
import { type DiskFile, publish, withOpened } from '../../src/io/file.js';
import { Recording } from '../../src/reader/recording.js';
import { Playlist } from '../../src/replay/playlist.js';
import { type Locations, openerFor, type RemoteAccess } from '../catalogue/reading/locations.js';
import { type NodeFile, playlistOf } from '../catalogue/reading/playlist.js';
import { ffmpegDecoder } from '../ffmpeg/lazy.js';
import { serve } from '../threads.js';

/** The API's report on one recording. The field names are stable; new ones may be added. */
export interface DetailedReport extends RecordingReport {
  curves: { stepMs: number; sources: SourceCurves[] };
  /** For each container, the numbers of the streams that can be exported to it, copied or converted. */
  exports: Record<Container, number[]>;
}

interface ExportJob {
  files: NodeFile[];
  choice: MediaChoice;
  /** Of the wall clock, for a session. */
  period: Period | undefined;
}

export interface Reader {
  report(file: Locations, access: RemoteAccess): Promise<DetailedReport>;
  waveforms(file: Locations, access: RemoteAccess): Promise<Waveforms>;
  export(job: ExportJob, access: RemoteAccess, output: string): Promise<Exported & { bytes: number }>;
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

const DAMAGED = 'a file is damaged, and what could not be mended is missing; asfrec verify lists it';

async function exportTo(
  output: DiskFile,
  { files, choice, period }: ExportJob,
  access: RemoteAccess,
): Promise<Exported> {
  const warnings: string[] = [];
  // This goes into a header, so it leaves out the cause, which may quote a file's name.
  const warn = (): unknown => warnings.push('some files are out of reach, and what only they hold is missing');
  const onDamage = (): unknown => warnings.includes(DAMAGED) || warnings.push(DAMAGED);
  const playlist = period
    ? await playlistOf(files, access, warn, { onDamage })
    : await Playlist.open(
        files.map(({ file }) => file),
        { open: openerFor(files, access), onDamage },
      );
  if (!playlist) throw new AsfrecError('NOTHING', 'there is no such recording');
  const endMs = period && playlist.timeAt(period.toMs);
  const range = period && {
    startMs: Math.round(playlist.timeAt(period.fromMs)),
    endMs: endMs === Infinity ? undefined : Math.round(endMs ?? 0),
  };
  const exported = await exportMedia(playlist, { ...choice, ...range, decoder: ffmpegDecoder }, output);
  return { ...exported, warnings: [...warnings, ...exported.warnings] };
}

serve(
  (): Reader => ({
    report: (found, access) =>
      withOpened(found.file, async (source) => report(await Recording.open(source)), openerFor([found], access)),
    waveforms: async (found, access) =>
      (await import('../../src/inspect/waveform.js')).waveformsOf(found.file, openerFor([found], access)),
    export: (job, access, output) =>
      publish(output, {}, async (file) => ({ ...(await exportTo(file, job, access)), bytes: file.size })),
  }),
);

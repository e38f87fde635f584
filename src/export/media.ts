import { largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { unwrapped } from '../frames/outcomes.js';
import type { ByteStore } from '../io/store.js';
import type { Playlist } from '../replay/playlist.js';
import type { TimeRange } from '../replay/timed-packet.js';
import type { Rotation } from '../rtp/orientation.js';
import type { ClockChoice } from '../timing/fit.js';
import { Clip } from './clip.js';
import { type Container, chooseStreams } from './containers.js';
import { Excerpt } from './excerpt.js';
import { writeWav } from './wav.js';

export interface MediaChoice extends TimeRange {
  container: Container;
  /** Their numbers. Every stream that is media, unless set. */
  streams?: readonly number[] | undefined;
  /** The recording's own choice, unless set. */
  clock?: ClockChoice | undefined;
}

export interface Exported {
  /** The codec of each track. */
  codecs: string[];
  /** In the playlist. With video it may be before the start that was asked for. */
  startMs: number;
  durationMs: number;
}

/** The share of the work that the first pass takes. */
const TIMELINE_SHARE = 0.3;

/** Writes a playlist's media to a file that other programs play. */
export async function exportMedia(
  playlist: Playlist,
  choice: MediaChoice,
  file: ByteStore,
  onProgress?: (done: number) => void,
): Promise<Exported> {
  const { container, startMs = 0, endMs = Infinity } = choice;
  if (endMs <= startMs) throw new AsfrecError('USAGE', 'the end must come after the start');
  // Only the packets show which codec is inside RED. Without RED, unsuitable streams are refused before any is read.
  if (!playlist.streams.some(({ format }) => format.encoding === 'RED'))
    chooseStreams(playlist.streams, container, choice.streams);
  const excerpt = await Excerpt.of(playlist, {
    ...choice,
    onProgress: (done) => onProgress?.(TIMELINE_SHARE * Math.min(1, done)),
  });
  const { timeline } = excerpt;
  // Media that came faster than real time lasts longer than its recording did.
  const lengthMs = Math.max(
    playlist.durationMs,
    Math.round(largest(timeline.streams, ({ clock }) => clock?.endUs ?? 0) / 1000),
  );
  if (startMs > lengthMs)
    throw new AsfrecError('USAGE', `the start is beyond the recording's end at ${lengthMs / 1000} s`);
  const streams = chooseStreams(unwrapped(playlist.streams, timeline), container, choice.streams);
  const onWritten = (done: number): void => onProgress?.(TIMELINE_SHARE + (1 - TIMELINE_SHARE) * Math.min(1, done));
  if (container === 'ts') {
    const { writeTransportStream } = await import('./transport-stream.js');
    const { startUs, endUs } = await writeTransportStream(excerpt, streams, choice, file, onWritten);
    return exportedOf(['MPEG-TS'], startUs, endUs - startUs);
  }
  const clip = await Clip.of(excerpt, new Set(streams.map(({ number }) => number)), choice);
  if (container === 'wav') {
    await writeWav(clip, file, onWritten);
  } else {
    const { writeMuxed } = await import('./muxed.js');
    const rotationOf = (stream: number): Rotation => playlist.rotationOf(stream, startMs, endMs);
    await writeMuxed(clip, container, file, { title: playlist.title, rotationOf, onProgress: onWritten });
  }
  const codecs = clip.tracks.map(({ format }) => format.name);
  return exportedOf(codecs, clip.zeroUs, clip.durationUs);
}

function exportedOf(codecs: string[], startUs: number, durationUs: number): Exported {
  return { codecs, startMs: Math.max(0, Math.round(startUs / 1000)), durationMs: Math.round(durationUs / 1000) };
}

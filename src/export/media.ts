import { largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import type { ByteStore } from '../io/store.js';
import { unwrapped } from '../media/outcomes.js';
import type { Programme } from '../replay/programme.js';
import type { TimeRange } from '../replay/timed-packet.js';
import type { ClockChoice } from '../timing/fit.js';
import { type Container, chooseStreams } from './containers.js';
import { Cut } from './cut.js';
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
  /** In the programme. With video it may be before the start that was asked for. */
  startMs: number;
  durationMs: number;
}

/** The share of the work that the first pass takes. */
const TIMELINE_SHARE = 0.3;

/** Writes a programme's media to a file that other programs play. */
export async function exportMedia(
  programme: Programme,
  choice: MediaChoice,
  file: ByteStore,
  onProgress?: (done: number) => void,
): Promise<Exported> {
  const { container, startMs = 0, endMs = Infinity } = choice;
  if (endMs <= startMs) throw new AsfrecError('USAGE', 'the end must come after the start');
  // Only the packets tell what is inside RED. Any other misfit is refused before they are read.
  if (!programme.streams.some(({ format }) => format.encoding === 'RED'))
    chooseStreams(programme.streams, container, choice.streams);
  const excerpt = await Excerpt.of(programme, {
    ...choice,
    onProgress: (done) => onProgress?.(TIMELINE_SHARE * Math.min(1, done)),
  });
  const { timeline } = excerpt;
  // Media that came faster than real time lasts longer than its recording did.
  const lengthMs = Math.max(
    programme.durationMs,
    Math.round(largest(timeline.streams, ({ clock }) => clock?.endUs ?? 0) / 1000),
  );
  if (startMs > lengthMs)
    throw new AsfrecError('USAGE', `the start is beyond the recording's end at ${lengthMs / 1000} s`);
  const streams = chooseStreams(unwrapped(programme.streams, timeline), container, choice.streams);
  const cut = await Cut.of(excerpt, new Set(streams.map(({ number }) => number)), choice);
  const onWritten = (done: number): void => onProgress?.(TIMELINE_SHARE + (1 - TIMELINE_SHARE) * Math.min(1, done));
  if (container === 'wav') {
    await writeWav(cut, file, onWritten);
  } else {
    const { writeMuxed } = await import('./muxed.js');
    await writeMuxed(cut, container, file, { title: programme.title, onProgress: onWritten });
  }
  return {
    codecs: cut.tracks.map(({ format }) => format.name),
    startMs: Math.max(0, Math.round(cut.zeroUs / 1000)),
    durationMs: Math.round(cut.durationUs / 1000),
  };
}

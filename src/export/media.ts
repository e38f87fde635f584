import { AsfrecError } from '../errors.js';
import type { ByteStore } from '../io/store.js';
import type { Programme } from '../replay/programme.js';
import type { TimeRange } from '../replay/timed-packet.js';
import { type Container, chooseStreams } from './containers.js';
import { Cut } from './cut.js';
import { Excerpt } from './excerpt.js';
import { writeWav } from './wav.js';

export interface MediaChoice extends TimeRange {
  container: Container;
  /** Their numbers. Every stream that is media, unless set. */
  streams?: readonly number[] | undefined;
}

export interface Exported {
  /** The codec of each track. */
  codecs: string[];
  /** In the programme. With video it may be before the start that was asked for. */
  startMs: number;
  durationMs: number;
}

/** Writes a programme's media to a file that other programs play. `scratch` is cleared afterwards. */
export async function exportMedia(
  programme: Programme,
  choice: MediaChoice,
  {
    file,
    scratch,
    onProgress,
  }: { file: ByteStore; scratch: ByteStore; onProgress?: ((done: number) => void) | undefined },
): Promise<Exported> {
  const { container, startMs = 0, endMs = Infinity } = choice;
  if (endMs <= startMs) throw new AsfrecError('USAGE', 'the end must come after the start');
  if (startMs > programme.durationMs)
    throw new AsfrecError('USAGE', `the start is beyond the recording's end at ${programme.durationMs / 1000} s`);
  const streams = chooseStreams(programme.streams, container, choice.streams);
  const half = (before: number) => (done: number) => onProgress?.(before + Math.min(1, done) / 2);
  try {
    const excerpt = await Excerpt.of(programme, streams, { startMs, endMs, scratch, onProgress: half(0) });
    const cut = await Cut.of(excerpt, choice);
    if (container === 'wav') {
      await writeWav(cut, file, half(0.5));
    } else {
      const { writeMuxed } = await import('./muxed.js');
      await writeMuxed(cut, container, file, { title: programme.title, onProgress: half(0.5) });
    }
    return {
      codecs: cut.tracks.map(({ format }) => format.name),
      startMs: Math.max(0, Math.round(cut.zeroUs / 1000)),
      durationMs: Math.round(cut.durationUs / 1000),
    };
  } finally {
    await scratch.clear();
  }
}

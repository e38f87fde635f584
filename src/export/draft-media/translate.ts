/** §3.1's translation into the ASF draft's own Audio and Video media types (its section 8). */
import { DRAFT_DATA_ID, DRAFT_HEADER } from '../../asf/draft/header.js';
import { encodeIndex } from '../../asf/draft/index-object.js';
import { encodeObject, OBJECT_HEAD_BYTES, objectHead } from '../../asf/objects.js';
import { isOwnMedia } from '../../asf-mapping/relations.js';
import type { RtpStream } from '../../asf-mapping/streams.js';
import { largest } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { refusalOf } from '../../frames/depacketizers.js';
import { unwrapped } from '../../frames/outcomes.js';
import { Sealer } from '../../integrity/sealer.js';
import { Appender, type ByteStore } from '../../io/store.js';
import { LIMITS } from '../../limits.js';
import type { Playlist } from '../../replay/playlist.js';
import { Clip } from '../clip.js';
import { numberedStream } from '../containers.js';
import { Excerpt } from '../excerpt.js';
import type { Exported, MediaChoice } from '../media.js';
import { translatedHeader } from './header.js';
import { notesOf } from './notes.js';
import { UnitWriter } from './unit-writer.js';

export interface TranslationChoice extends Pick<MediaChoice, 'startMs' | 'endMs' | 'streams' | 'clock'> {
  /** In percent of the file. The recording's own choice, unless set. */
  parity?: number | undefined;
}

/** The share of the work that the first pass takes. */
const TIMELINE_SHARE = 0.3;

/** Writes a playlist's frames as a draft file. It holds no RTP, so it does not replay. */
export async function exportTranslatedDraft(
  playlist: Playlist,
  choice: TranslationChoice,
  file: ByteStore,
  onProgress?: (done: number) => void,
): Promise<Exported> {
  if ((choice.endMs ?? Infinity) <= (choice.startMs ?? 0))
    throw new AsfrecError('USAGE', 'the end must come after the start');
  for (const number of choice.streams ?? []) numberedStream(playlist.streams, number);
  const excerpt = await Excerpt.of(playlist, {
    ...choice,
    onProgress: (done) => onProgress?.(TIMELINE_SHARE * Math.min(1, done)),
  });
  const { numbers, warnings } = chooseStreams(unwrapped(playlist.streams, excerpt.timeline), choice.streams);
  const clip = await Clip.of(excerpt, numbers, choice);
  const notes = await notesOf(playlist, excerpt.timeline, clip);
  notes.parityPercent = choice.parity ?? notes.parityPercent;
  const units = new UnitWriter(clip.tracks, clip.durationUs);
  const columns = units.streams.slice(0, LIMITS.indexedStreams).map(({ cleanPoints }) => cleanPoints);
  const header = (intervalMs: number): Buffer =>
    encodeObject(DRAFT_HEADER, translatedHeader(units.streams, notes, { intervalMs, columns }));

  const headerBytes = header(0).length;
  const dataStart = headerBytes + OBJECT_HEAD_BYTES;
  const share = Math.min(1, clip.durationUs / 1000 / Math.max(1, playlist.durationMs));
  const sealer = new Sealer(file, share * playlist.bytes, { parityPercent: notes.parityPercent });
  sealer.cut(dataStart);
  const output = new Appender(sealer, dataStart);
  try {
    const onWritten = (done: number): void => onProgress?.(TIMELINE_SHARE + (1 - TIMELINE_SHARE) * Math.min(1, done));
    for await (const frames of clip.frames(onWritten)) {
      for (const frame of frames) units.add(frame);
      await output.append(units.take());
    }
    await output.settle();
    sealer.cut(output.position);
    const data = objectHead(DRAFT_DATA_ID, output.position - headerBytes);
    const { intervalMs, count } = units.points.grid(
      largest(units.streams, ({ frames }) => frames.lastMs),
      columns.length,
    );
    const index = encodeIndex(columns, intervalMs, count);
    await sealer.write(Buffer.concat([header(intervalMs), data]), 0);
    await sealer.write(index, sealer.reserve(output.position, index.length).indexAt);
    await sealer.seal();
  } finally {
    await Promise.allSettled([output.settle()]);
  }
  return {
    codecs: clip.tracks.map(({ format }) => format.name),
    startMs: Math.max(0, Math.round(clip.zeroUs / 1000)),
    durationMs: Math.round(clip.durationUs / 1000),
    notes: [],
    warnings,
  };
}

/** The streams with these numbers, or else all that can be translated. */
function chooseStreams(
  all: readonly RtpStream[],
  wanted: readonly number[] | undefined,
): { numbers: Set<number>; warnings: string[] } {
  const numbers = new Set<number>();
  const warnings: string[] = [];
  for (const stream of all.filter(({ number }) => wanted?.includes(number) ?? true)) {
    const refusal = refusalOf(stream);
    if (!refusal) numbers.add(stream.number);
    else if (wanted) throw new AsfrecError('UNSUPPORTED', `stream ${stream.number} cannot be translated: ${refusal}`);
    else if (isOwnMedia(stream)) warnings.push(`stream ${stream.number} is left out: ${refusal}`);
  }
  if (numbers.size === 0)
    throw new AsfrecError('NOTHING', 'no stream has media that can be translated; "asfrec inspect" says why');
  return { numbers, warnings };
}

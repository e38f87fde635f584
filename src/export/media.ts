import type { RtpStream } from '../asf-mapping/streams.js';
import { groupBy, largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { unwrapped } from '../frames/outcomes.js';
import type { ByteStore } from '../io/store.js';
import type { MixChoice, MixPlan } from '../mix/plan.js';
import type { Playlist } from '../replay/playlist.js';
import type { TimeRange } from '../replay/timed-packet.js';
import type { Rotation } from '../rtp/orientation.js';
import type { ClockChoice } from '../timing/fit.js';
import { UnseenConfig } from './aac-configs.js';
import { Clip } from './clip.js';
import { type Container, chooseStreams, mediaAmong } from './containers.js';
import { Decoding } from './convert/decoding.js';
import type { ExternalDecoder } from './convert/external.js';
import { notesOf, streamsNamed, warningsOf } from './convert/notes.js';
import { type MediaContainer, planSoundtrack } from './convert/plan.js';
import { Excerpt } from './excerpt.js';
import { planSides } from './wav/call.js';
import { writeWav } from './wav/wav.js';

export interface MediaChoice extends TimeRange {
  container: Container;
  /** Their numbers. Every stream that is media, unless set. */
  streams?: readonly number[] | undefined;
  /** The recording's own choice, unless set. */
  clock?: ClockChoice | undefined;
  /** No mix, unless set. */
  mix?: MixChoice | undefined;
  /** Decodes the audio codecs that Node cannot. Without it they can only be copied. */
  decoder?: ExternalDecoder | undefined;
}

export interface Exported {
  /** The codec of each track, as it was recorded. */
  codecs: string[];
  /** In the playlist. With video it may be before the start that was asked for. */
  startMs: number;
  durationMs: number;
  /** A line for each kind of audio that was converted or mixed. */
  notes: string[];
  /** A line for each thing that plays and was left out. */
  warnings: string[];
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
  if (container === 'ts' && (choice.mix ?? 'none') !== 'none')
    throw new AsfrecError('USAGE', '.ts holds the stream as it came, so it cannot have a mix');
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
  const all = unwrapped(playlist.streams, timeline);
  const streams = chooseStreams(all, container, choice.streams);
  const leftOut = choice.streams ? [] : mediaAmong(all, container).filter((stream) => !streams.includes(stream));
  const warnings = [...groupBy(leftOut, ({ format }) => format.encoding)].map(
    ([encoding, own]) =>
      `${encoding} (${streamsNamed(numbersOf(own))}) is left out, since .${container} cannot hold it`,
  );
  const onWritten = (done: number): void => onProgress?.(TIMELINE_SHARE + (1 - TIMELINE_SHARE) * Math.min(1, done));
  if (container === 'ts') {
    const { writeTransportStream } = await import('./transport-stream.js');
    const { startUs, endUs } = await writeTransportStream(excerpt, streams, choice, file, onWritten);
    return { codecs: ['MPEG-TS'], ...timesOf(startUs, endUs - startUs), notes: [], warnings };
  }
  const numbers = new Set(numbersOf(streams));
  const mixPlan = await mixPlanOf(playlist, excerpt, numbers, choice.mix);
  const write = async (assumeSteadyAac: boolean): Promise<Exported> => {
    const clip = await Clip.of(excerpt, numbers, { ...choice, audioOnly: container === 'wav', assumeSteadyAac });
    const exported = await writeClip(playlist, clip, { ...choice, container }, mixPlan, file, onWritten);
    return { ...exported, warnings: [...warnings, ...exported.warnings] };
  };
  try {
    return await write(true);
  } catch (error) {
    if (!(error instanceof UnseenConfig)) throw error;
    await file.clear();
    return write(false);
  }
}

const numbersOf = (streams: readonly RtpStream[]): number[] => streams.map(({ number }) => number);

async function mixPlanOf(
  { sessions }: Playlist,
  { timeline }: Excerpt,
  numbers: ReadonlySet<number>,
  mix: MixChoice = 'none',
): Promise<MixPlan | undefined> {
  if (mix === 'none') return undefined;
  const { planMix } = await import('../mix/plan.js');
  return planMix(timeline, mix, {
    sessions,
    decodes: mix === 'all' ? () => true : undefined,
    isWanted: ({ carriers }) => [...carriers].some((number) => numbers.has(number)),
  });
}

async function writeClip(
  playlist: Playlist,
  clip: Clip,
  {
    container,
    startMs = 0,
    endMs = Infinity,
    mix = 'none',
    decoder,
    streams,
  }: MediaChoice & { container: MediaContainer },
  mixPlan: MixPlan | undefined,
  file: ByteStore,
  onProgress: (done: number) => void,
): Promise<Exported> {
  if (container !== 'wav') (await import('./muxed.js')).requireFit(clip, container, mixPlan !== undefined);
  const decoding = new Decoding(clip);
  try {
    const isWhole = streams === undefined;
    const plan = mixPlan ?? (container === 'wav' && isWhole ? planSides(clip.tracks) : undefined);
    const soundtrack = await planSoundtrack(clip, container, decoding, plan, decoder);
    let wavRateHz: number | undefined;
    if (container === 'wav') {
      wavRateHz = await writeWav(soundtrack, file, playlist.wallClockAt(clip.zeroUs / 1000), onProgress);
    } else {
      const { writeMuxed } = await import('./muxed.js');
      const rotationOf = (stream: number): Rotation => playlist.rotationOf(stream, startMs, endMs);
      await writeMuxed(soundtrack, container, file, { title: playlist.title, rotationOf, onProgress });
    }
    return {
      codecs: clip.tracks.map(({ format }) => format.name),
      ...timesOf(clip.zeroUs, clip.durationUs),
      notes: notesOf(soundtrack, container, wavRateHz),
      warnings: warningsOf(soundtrack, container, mix),
    };
  } finally {
    await decoding.close();
  }
}

function timesOf(startUs: number, durationUs: number): Pick<Exported, 'startMs' | 'durationMs'> {
  return { startMs: Math.max(0, Math.round(startUs / 1000)), durationMs: Math.round(durationUs / 1000) };
}

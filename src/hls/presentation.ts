/** What one URL plays: up to two renditions, the Multivariant Playlist that names them, and what a page is told. */
import { AsfrecError } from '../errors.js';
import { audioRendition, copied, mixed } from './audio.js';
import { firstFrom, type IndexedFile, type Period } from './files/indexed-file.js';
import { JoinedFiles } from './files/joined-files.js';
import { type FrameSource, WindowedSource } from './frame-source.js';
import { layoutOf } from './mix.js';
import type { Rendition } from './rendition.js';
import { type Kind, SegmentList } from './segment-list.js';
import { type Candidate, Candidates, type Choice, PROBE_MS, refusalFor, type Selection, select } from './selection.js';
import { VideoRendition } from './video.js';

/** What is on offer. The field names are stable; new ones may be added. */
export interface Offer {
  /** Why the playlist would be refused, or null. The fields but `streams` are then null too. */
  refusal: string | null;
  video: { streams: number[]; codec: string } | null;
  audio: { streams: number[]; codec: string; isMixed: boolean } | null;
  /** ISO 8601. */
  startTime: string | null;
  /** Null while it is live. */
  durationMs: number | null;
  streams: { number: number; media: Kind; encoding: string; name: string | null; refusal: string | null }[];
}

const SEGMENT_MS = { min: 3000, max: 10_000 } as const;
/** A range starts at the keyframe before it, unless that is older than this. */
const MAX_REWIND_MS = 60_000;
/** A shorter rest is part of the segment before it. */
const MIN_LAST_SEGMENT_MS = 1000;
const MAX_DURATION_HOURS = 48;

export class Presentation {
  readonly lists: Partial<Record<Kind, SegmentList>> = {};
  candidates: Candidate[] = [];
  /** Set if it cannot be played. Its offer still lists its streams. */
  refusal: AsfrecError | undefined;
  /** Where a player of a live presentation should start. */
  liveStartMs: number | undefined;
  source: WindowedSource | undefined;

  /** `range` is of the wall clock. */
  static async of(
    files: readonly IndexedFile[],
    choice: Choice,
    range: Period,
    areCopies = false,
  ): Promise<Presentation> {
    const presentation = new Presentation();
    const joined = areCopies ? JoinedFiles.ofCopies(files) : new JoinedFiles(files);
    presentation.candidates = await new Candidates().of(joined);
    await presentation.orRefuse(() => presentation.#plan(joined, choice, range));
    return presentation;
  }

  get offer(): Offer {
    const { lists, source, refusal } = this;
    const { segments: [first] = [], endMs = 0 } = lists.video ?? lists.audio ?? {};
    const chosen = (kind: Kind): Offer['video'] => {
      const streams = source?.selection[kind].map(({ stream }) => stream.number) ?? [];
      return lists[kind] && !refusal ? { streams, codec: lists[kind].rendition.codec } : null;
    };
    const audio = chosen('audio');
    return {
      refusal: refusal?.message ?? null,
      video: chosen('video'),
      audio: audio && { ...audio, isMixed: source?.selection.isMixed ?? false },
      startTime: first && source ? new Date(source.files.wallClockAt(first.fromMs)).toISOString() : null,
      durationMs: first && this.liveStartMs === undefined ? endMs - first.fromMs : null,
      streams: this.candidates.map((each) => ({
        number: each.stream.number,
        media: each.media,
        encoding: each.format.encoding,
        name: each.stream.name ?? null,
        refusal: refusalFor(each) ?? null,
      })),
    };
  }

  /** The Multivariant Playlist. `id` starts the name of every other file. */
  playlist(id: string): string {
    if (this.refusal) throw this.refusal;
    const { video, audio } = this.lists;
    const { bytes = 0, durationMs = 0 } = this.source?.files.playlist ?? {};
    const codecs = [video, audio].flatMap((list) => list?.rendition.codec ?? []);
    const attributes = [`BANDWIDTH=${Math.ceil((8000 * bytes) / Math.max(1000, durationMs))}`, `CODECS="${codecs}"`];
    const lines = ['#EXTM3U', '#EXT-X-VERSION:7'];
    if (video?.rendition instanceof VideoRendition)
      attributes.push(`RESOLUTION=${video.rendition.format.width}x${video.rendition.format.height}`);
    if (video && audio) {
      lines.push(
        `#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",NAME="Audio",DEFAULT=YES,AUTOSELECT=YES,URI="${id}-audio.m3u8"`,
      );
      attributes.push('AUDIO="audio"');
    }
    return [...lines, `#EXT-X-STREAM-INF:${attributes}`, `${id}-${video ? 'video' : 'audio'}.m3u8`, ''].join('\n');
  }

  mediaPlaylist(id: string, kind: Kind): string {
    const wallClockAt = (timeMs: number): number => this.source?.files.wallClockAt(timeMs) ?? 0;
    return this.list(kind).playlist(`${id}-${kind}`, wallClockAt, this.liveStartMs);
  }

  list(kind: Kind): SegmentList {
    const list = this.lists[kind];
    if (!list) throw new AsfrecError('NOTHING', `it has no ${kind}`);
    return list;
  }

  /** Keeps the cause if `prepare` finds that HLS cannot carry what was chosen. */
  async orRefuse(prepare: () => Promise<void>): Promise<void> {
    try {
      await prepare();
    } catch (error) {
      if (!(error instanceof AsfrecError && error.code === 'UNSUPPORTED')) throw error;
      this.refusal = error;
    }
  }

  async #plan(files: JoinedFiles, choice: Choice, range: Period): Promise<void> {
    const period = { fromMs: files.timeAt(range.fromMs), toMs: files.timeAt(range.toMs) };
    if (period.toMs - period.fromMs > MAX_DURATION_HOURS * 3600e3)
      throw new AsfrecError(
        'LIMIT',
        `a playlist holds at most ${MAX_DURATION_HOURS} hours; choose a range with start= and end=`,
      );
    const present = this.candidates.filter(
      ({ stream }) => stream.endMs >= period.fromMs && stream.startMs <= period.toMs,
    );
    const selection = select(present, choice, false);
    const windowed = new WindowedSource(files, selection);
    this.source = windowed;
    const hasVideo = selection.video.length > 0;
    const keyframeMs = windowed.videoIndex.keyframesMs.findLast((each) => each <= period.fromMs) ?? -Infinity;
    const startMs = keyframeMs >= period.fromMs - MAX_REWIND_MS ? keyframeMs : period.fromMs;
    const keyframe = hasVideo ? await windowed.keyframe(startMs) : undefined;
    const source = await windowed.orWhole(period, keyframe?.format);
    const isLast = period.toMs >= files.endMs;
    const endMs = isLast ? source.endMs : period.toMs;
    const addList = (kind: Kind, rendition: Rendition, minMs: number): void => {
      const list = new SegmentList(rendition, startMs, { minMs, maxMs: Math.max(SEGMENT_MS.max, 2 * minMs) });
      list.extend(
        endMs - Math.max(MIN_LAST_SEGMENT_MS, isLast ? 0 : 2 * source.toleranceMs),
        kind === 'video' ? source.videoIndex : undefined,
      );
      list.end(endMs, isLast);
      this.lists[kind] = list;
    };
    if (keyframe) {
      const { toleranceMs } = source;
      const number = selection.video[0]?.stream.number ?? 0;
      const rotation = files.playlist.rotationOf(number, files.playlistTimeAt(startMs), files.playlistTimeAt(endMs));
      const rendition = await VideoRendition.open(source, toleranceMs, keyframe, rotation);
      addList('video', rendition, Math.max(SEGMENT_MS.min, 2 * toleranceMs));
    }
    if (selection.audio.length > 0) {
      const { activeMs } = files.indexOf(selection.audio.map(({ stream }) => stream));
      addList('audio', await openAudio(source, selection, firstFrom(activeMs, startMs) ?? startMs), SEGMENT_MS.min);
    }
  }
}

/** `soundMs` is a time at which there is sound, whose format a copied track then keeps. */
export async function openAudio(
  source: FrameSource,
  { audio, isMixed }: Selection,
  soundMs: number,
): Promise<Rendition> {
  if (isMixed) return audioRendition(source, mixed(layoutOf(audio)));
  const [voice] = await source.voices({ fromMs: soundMs, toMs: soundMs + PROBE_MS });
  if (!voice)
    throw new AsfrecError('UNSUPPORTED', 'its audio has no whole frame there; add audio=none for the video alone');
  return audioRendition(source, copied(voice.format));
}

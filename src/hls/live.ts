/** A session that is being recorded, a few seconds behind. It follows the session's files across their cuts. */
import { AsfrecError } from '../errors.js';
import { firstFrom, type IndexedFile } from './files/indexed-file.js';
import { JoinedFiles } from './files/joined-files.js';
import { LOOK_BEHIND_MS, WindowedSource } from './frame-source.js';
import { openAudio, Presentation } from './presentation.js';
import { SegmentList } from './segment-list.js';
import { type Candidate, Candidates, type Choice, canMix, type Selection, select, tracksOf } from './selection.js';
import { VideoRendition } from './video.js';

/** A segment is listed once this much has been recorded after it. Packets that are later still are left out. */
const LOOK_AHEAD_MS = 1000;
/** A `.part` file's keyframes are known exactly, but their packets may be out of order. */
const TOLERANCE_MS = 400;
const VIDEO_LENGTHS = { minMs: 900, maxMs: 2400 } as const;
const AUDIO_LENGTHS = { minMs: 1000, maxMs: 1000 } as const;
const TARGET_SECONDS = { video: 2, audio: 1 } as const;
/** How far before the end of the playlist a player should start, and how much must be there before it can. */
const HOLD_BACK_MS = 3000;
const LISTED = { ms: 30_000, segments: 6 } as const;
const MAX_FILES = 64;

export class LivePresentation extends Presentation {
  readonly #choice: Choice;
  readonly #candidates = new Candidates();
  #files: JoinedFiles | undefined;

  constructor(choice: Choice) {
    super();
    this.#choice = choice;
  }

  /** Whether it has enough to be played, or is known never to be. */
  get isReady(): boolean {
    const lists = Object.values(this.lists);
    const hasEnough = ({ segments: [first], endMs, hasEnded }: SegmentList): boolean =>
      hasEnded || endMs - (first?.fromMs ?? endMs) >= HOLD_BACK_MS - VIDEO_LENGTHS.minMs;
    return this.refusal !== undefined || (lists.length > 0 && lists.every(hasEnough));
  }

  /** Takes the session's latest files as they now are, and returns those that it still needs. Calls must not overlap. */
  async update(latest: readonly IndexedFile[], hasEnded: boolean): Promise<IndexedFile[]> {
    // Until it has started, an earlier file may still be put in front.
    const files = new JoinedFiles(latest, this.source && this.#files);
    this.#files = files;
    this.candidates = await this.#candidates.of(files);
    if (this.source) this.source.update(files, this.#follow(this.source.selection));
    else if (!this.refusal) await this.orRefuse(() => this.#start(files));
    const edgeMs = files.endMs - LOOK_AHEAD_MS;
    let neededMs = edgeMs - LISTED.ms;
    for (const [kind, list] of Object.entries(this.lists)) {
      if (!list.hasEnded) list.extend(edgeMs, kind === 'video' ? this.source?.videoIndex : undefined, true);
      if (!list.hasEnded && hasEnded) list.end(files.endMs, true);
      list.dropBefore(edgeMs - LISTED.ms, LISTED.segments);
      neededMs = Math.min(neededMs, list.segments[0]?.previousMs ?? neededMs);
    }
    this.liveStartMs = this.#startOfPlay();
    return files.filesFrom(neededMs - LOOK_BEHIND_MS).slice(-MAX_FILES);
  }

  /** It waits until a few seconds have been recorded, from a keyframe on. */
  async #start(files: JoinedFiles): Promise<void> {
    const latestMs = files.endMs - LOOK_AHEAD_MS - HOLD_BACK_MS;
    if (latestMs < 0) return;
    const recent = this.candidates.filter(({ stream }) => stream.endMs >= latestMs - LISTED.ms);
    const selection = select(recent, this.#choice, true);
    const source = new WindowedSource(files, selection, LOOK_AHEAD_MS);
    let startMs = Math.max(0, latestMs - HOLD_BACK_MS);
    const lists: Presentation['lists'] = {};
    if (selection.video.length > 0) {
      const { keyframesMs } = source.videoIndex;
      const isRecent = (timeMs: number): boolean => timeMs <= startMs && timeMs >= latestMs - LISTED.ms;
      const keyframeMs = keyframesMs.findLast(isRecent) ?? firstFrom(keyframesMs, startMs) ?? Infinity;
      if (keyframeMs > files.endMs - LOOK_AHEAD_MS) return;
      startMs = keyframeMs;
      const rendition = await VideoRendition.open(source, TOLERANCE_MS, await source.keyframe(startMs), 0);
      lists.video = new SegmentList(rendition, startMs, VIDEO_LENGTHS, TARGET_SECONDS.video);
    }
    if (selection.audio.length > 0)
      lists.audio = new SegmentList(
        await openAudio(source, selection, latestMs),
        startMs,
        AUDIO_LENGTHS,
        TARGET_SECONDS.audio,
      );
    Object.assign(this.lists, lists);
    this.source = source;
  }

  /** Streams are numbered anew as files come and go, so the chosen ones are known by their SSRCs. */
  #follow({ video, audio, isMixed }: Selection): Selection {
    const continued = (chosen: Candidate[]): Candidate[] => {
      const alike = this.candidates.filter(({ format }) =>
        chosen.some((each) => each.format.encoding === format.encoding),
      );
      const isChosen = ({ stream }: Candidate): boolean => chosen.some((each) => each.stream.ssrc === stream.ssrc);
      return tracksOf(alike)
        .filter((track) => track.some(isChosen))
        .flat();
    };
    const isEveryone = isMixed && this.#choice.audio === undefined;
    return { video: continued(video), audio: isEveryone ? this.candidates.filter(canMix) : continued(audio), isMixed };
  }

  /** The latest segment that starts with a keyframe and is far enough from the end. */
  #startOfPlay(): number {
    const list = this.lists.video ?? this.lists.audio;
    const keyframes = new Set(this.source?.videoIndex.keyframesMs);
    const suits = (fromMs: number): boolean =>
      fromMs <= (list?.endMs ?? 0) - HOLD_BACK_MS && (!this.lists.video || keyframes.has(fromMs));
    return (list?.segments.findLast(({ fromMs }) => suits(fromMs)) ?? list?.segments[0])?.fromMs ?? 0;
  }
}

export function notReady(): AsfrecError {
  return new AsfrecError('BUSY', 'the session has not yet recorded a few seconds, with a keyframe if it has video');
}

/** Which streams go into a presentation, and why HLS cannot carry others. */
import type { RtpStream } from '../asf-mapping/streams.js';
import { codecOf } from '../codecs/table.js';
import { groupBy, sum } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { refusalOf } from '../frames/depacketizers.js';
import type { MediaSource, MediaStream } from '../frames/source.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import type { JoinedFiles, JoinedStream } from './files/joined-files.js';
import { follows, withParties } from './parties.js';
import { Window } from './window.js';

/** By the numbers of streams. What is not set is chosen: the longest video, and every voice. */
export interface Choice {
  video?: number | 'none' | undefined;
  audio?: readonly number[] | 'none' | undefined;
}

/** A stream of video or audio, or one that is inside RED or MPEG-TS. */
export interface Candidate extends Partial<Pick<MediaSource, 'party' | 'side'>> {
  stream: JoinedStream;
  media: 'video' | 'audio';
  format: PayloadFormat;
  pid: number | undefined;
}

export interface Selection {
  /** Streams that follow one another. */
  video: Candidate[];
  audio: Candidate[];
  isMixed: boolean;
}

/** By encoding name. */
const COPIED = { video: /^(H264|H265|VP9|AV1)$/, audio: /^(MPEG4-GENERIC|MP4A-LATM|ADTS|LOAS|OPUS)$/ } as const;
const DECODED = /^(PCMU|PCMA|L8|L16|L24|DVI4|G722|OPUS|MULTIOPUS|AMR|AMR-WB)$/;
export const PROBE_MS = 4000;

export function isWrapper(format: PayloadFormat): boolean {
  return format.encoding === 'RED' || isTransportFormat(format);
}

/** Tells the media of streams apart. It reads a few seconds of each kind that wraps another, once. */
export class Candidates {
  readonly #inside = new Map<string, Omit<Candidate, 'stream'>[]>();

  async of(files: JoinedFiles): Promise<Candidate[]> {
    const candidates: Candidate[] = [];
    for (const stream of files.streams.filter(({ encrypted, contributor }) => !encrypted && !contributor)) {
      const { format } = stream;
      const media = refusalOf(stream) === undefined && codecOf(format)?.kind;
      if (media) candidates.push({ stream, media, format, pid: undefined });
      else if (isWrapper(format))
        candidates.push(...(await this.#probe(files, stream)).map((each) => ({ ...each, stream })));
    }
    return withParties(files, candidates);
  }

  /** Of a transport stream it takes the first programme, whose keyframes the index has, and its first language. */
  async #probe(files: JoinedFiles, stream: JoinedStream): Promise<Omit<Candidate, 'stream'>[]> {
    const key = `${stream.session} ${stream.format.payloadType}`;
    const known = this.#inside.get(key);
    if (known) return known;
    const period = { fromMs: stream.startMs, toMs: stream.startMs + PROBE_MS };
    const { timeline } = await Window.read(files, [period], ({ number }) => number === stream.number);
    const inside = timeline.streams
      .filter(({ clock }) => clock)
      .sort(({ place: a }, { place: b }) => (a && b ? a.program - b.program || a.pid - b.pid : 0))
      .map(({ format, place }) => {
        const media = (place ? format.media : codecOf(format)?.kind) as Candidate['media'];
        return { media, format, pid: place?.pid, program: place?.program };
      });
    const { program } = inside.find(({ media }) => media === 'video') ?? inside[0] ?? {};
    const found = ['video', 'audio'].flatMap(
      (kind) => inside.find((each) => each.media === kind && each.program === program) ?? [],
    );
    if (files.endMs >= period.toMs && found.length > 0) this.#inside.set(key, found);
    return found;
  }
}

/** Why HLS cannot carry it, even alone. */
export function refusalFor({ media, format: { encoding } }: Candidate): string | undefined {
  if (COPIED[media].test(encoding) || DECODED.test(encoding)) return undefined;
  return media === 'video'
    ? `HLS cannot carry ${encoding} video`
    : `HLS cannot carry ${encoding} audio, and only an export can decode it`;
}

/** Streams of one codec, one name and one side of a call that follow one another are a sender that has restarted or moved. */
export function tracksOf(candidates: readonly Candidate[]): Candidate[][] {
  const tracks: Candidate[][] = [];
  for (const next of candidates.toSorted((a, b) => a.stream.startMs - b.stream.startMs)) {
    const ended = tracks.filter((track) => {
      const { stream, format, side } = track.at(-1) as Candidate;
      const isAlike =
        format.encoding === next.format.encoding && stream.name === next.stream.name && side === next.side;
      return isAlike && follows(stream, next.stream);
    });
    const own = ended.find((track) => track.at(-1)?.stream.ssrc === next.stream.ssrc) ?? ended[0];
    if (own) own.push(next);
    else tracks.push([next]);
  }
  return tracks;
}

/** In a live session anyone may join, so a voice that can be mixed is. */
export function select(candidates: readonly Candidate[], choice: Choice, isLive: boolean): Selection {
  const byMedia = groupBy(candidates, ({ media }) => media);
  const numbered = (media: Candidate['media'], number: number): Candidate => {
    const found = byMedia.get(media)?.find(({ stream }) => stream.number === number);
    if (!found) throw new AsfrecError('USAGE', `there is no ${media} in stream ${number}`);
    return found;
  };
  const lengthOf = (track: Candidate[]): number => sum(track, ({ stream }) => stream.endMs - stream.startMs);
  const tracks = tracksOf(choice.video === 'none' ? [] : (byMedia.get('video') ?? [])).sort(
    (a, b) => lengthOf(b) - lengthOf(a),
  );
  const asked = typeof choice.video === 'number' ? numbered('video', choice.video) : undefined;
  const video = tracks.find((track) => (asked ? track.includes(asked) : !track.some(refusalFor))) ?? tracks[0] ?? [];
  const audio =
    choice.audio === 'none'
      ? []
      : (choice.audio?.map((number) => numbered('audio', number)) ?? byMedia.get('audio') ?? []);
  const refuse = ({ stream, media }: Candidate, cause: string | undefined): never => {
    const advice =
      media === 'video' ? 'add video=none for the sound alone' : 'choose streams with audio=, or add audio=none';
    throw new AsfrecError('UNSUPPORTED', `stream ${stream.number}: ${cause}; ${advice}`);
  };
  for (const each of [...video, ...audio]) if (refusalFor(each)) refuse(each, refusalFor(each));
  if (video.length + audio.length === 0)
    throw new AsfrecError('UNSUPPORTED', 'it has no such video or audio that plays');
  const undecoded = audio.find(({ format }) => !DECODED.test(format.encoding));
  const isAlone = tracksOf(audio).length === 1 && audio.every(({ format }) => COPIED.audio.test(format.encoding));
  if (undecoded && !isAlone) refuse(undecoded, 'only an export can decode AAC, so HLS cannot mix it with other voices');
  return { video, audio, isMixed: !undecoded && (isLive || !isAlone) };
}

export function canMix({ media, format }: Candidate): boolean {
  return media === 'audio' && DECODED.test(format.encoding);
}

/** Whether a stream of the media path is one of these. */
export function isAmong(candidates: readonly Candidate[], { carriers, format, place }: MediaStream): boolean {
  return candidates.some(
    (each) => carriers.has(each.stream.number) && each.format.encoding === format.encoding && each.pid === place?.pid,
  );
}

/** Whether a stored stream is needed for these. Audio times video, and repair may serve either, but other video is of no use. */
export function isNeededFor(candidates: readonly Candidate[], { number, format }: RtpStream): boolean {
  const isVideo = codecOf(format)?.kind === 'video' || (format.media === 'video' && isWrapper(format));
  return !isVideo || candidates.some(({ stream }) => stream.number === number);
}

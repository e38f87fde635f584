import type { AudioFormat, MediaFormat } from '../codecs/codec.js';
import type { StreamClock } from '../timing/media-clock.js';
import { turnTakers } from './calls/parties.js';
import { SharedTrack } from './calls/shared-track.js';
import type { MediaSource, MediaStream } from './source.js';
import { AudioTrack, type Budget, MAX_OVERLAP_US, type Track, VideoTrack } from './track.js';

/** Silence may take this much, and this many times the size of the packets. */
export const SILENCE = { bytes: 16 * 1024 * 1024, factor: 20 } as const;
/** A clock that is off by less than this is followed by the times alone, and its track has the nominal rate. */
const MAX_UNDECLARED_SKEW = 0.01;

/** CNAMEs that a sender draws anew each time it starts: GStreamer's, and those of RFC 7022. */
const RANDOM_CNAME = /^(user\d+@host-[0-9a-f]+|[\w+/]{16}|\{?[0-9a-f-]{36}\}?)$/;

/** Decides which streams share a track. */
export class TrackList {
  readonly all: Track[] = [];
  readonly shared: SharedTrack[] = [];
  readonly #turnTakers: Map<MediaSource, number>;
  readonly #maxTracks: number;
  readonly #hasEnded: (source: MediaSource) => boolean;
  readonly #roles = new Map<Track, string>();
  readonly #budget: Budget = { bytes: SILENCE.bytes };

  constructor(sources: readonly MediaSource[], maxTracks: number, hasEnded: (source: MediaSource) => boolean) {
    this.#turnTakers = turnTakers(sources);
    this.#maxTracks = maxTracks;
    this.#hasEnded = hasEnded;
  }

  /** This much more of the file has been read. */
  allowSilenceFor(bytes: number): void {
    this.#budget.bytes += SILENCE.factor * bytes;
  }

  /**
   * A stream goes on the track of one that had its role and has ended, or that it takes turns with.
   * Undefined if there can be no more tracks.
   */
  trackFor(stream: MediaStream, format: MediaFormat, timeUs: number): Track | undefined {
    const group = format.kind === 'audio' ? this.#turnTakers.get(stream.source) : undefined;
    const role = `${group} ${roleOf(stream, format)}`;
    let track = this.all.find(
      (each) => this.#roles.get(each) === role && (group !== undefined || this.#follows(stream, each, timeUs)),
    );
    if (!track && this.all.length < this.#maxTracks) {
      const number = this.all.length + 1;
      const { stretch } = (stream.clock as StreamClock).summary;
      const Audio = group === undefined ? AudioTrack : SharedTrack;
      track =
        format.kind === 'video'
          ? new VideoTrack(number, format)
          : new Audio(number, withTrueRate(format, stretch), format.sampleRateHz, this.#budget);
      this.all.push(track);
      if (track instanceof SharedTrack) this.shared.push(track);
      this.#roles.set(track, role);
    }
    if (track?.streams.at(-1) !== stream) track?.streams.push(stream);
    return track;
  }

  #follows(stream: MediaStream, track: Track, timeUs: number): boolean {
    const { source, lastUs, clock, place } = track.streams.at(-1) as MediaStream;
    // A new table may move an elementary stream to another PID.
    const hasMoved = place && stream.place && place.lastPosition < stream.place.firstPosition;
    if (source === stream.source) return clock === stream.clock || hasMoved === true;
    if (!this.#hasEnded(source)) return false;
    const endUs = (stream.clock as StreamClock).endUs + stream.source.shiftUs;
    const followsInTime = track.endUs <= timeUs + MAX_OVERLAP_US && track.endUs < endUs - MAX_OVERLAP_US;
    return followsInTime || (lastUs <= stream.firstUs && lastUs < stream.lastUs);
  }
}

/** The format, the party or else the session and who the sender says it is, and in a transport stream the programme and the language. */
function roleOf({ source: { session, sdes, party }, place }: MediaStream, format: MediaFormat): string {
  const name = sdes.get('NAME') ?? sdes.get('CNAME')?.replace(RANDOM_CNAME, '') ?? '';
  const who = party ? `party ${party.place}` : `${session} ${name}`;
  const shape = format.kind === 'audio' ? [format.sampleRateHz, format.channels] : [];
  return [who, format.name, ...shape, format.codecData.toString('hex'), place?.program, place?.language].join(' ');
}

/** Plain samples play at whatever rate is declared, so a steady error of rate goes there. */
function withTrueRate(format: AudioFormat, stretch: number): AudioFormat {
  const isPlain = format.sampleWidth !== undefined && format.silence?.samples === 1;
  if (!isPlain || Math.abs(stretch - 1) <= MAX_UNDECLARED_SKEW) return format;
  return { ...format, sampleRateHz: Math.round(format.sampleRateHz / stretch) };
}

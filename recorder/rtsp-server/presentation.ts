/** What an RTSP URL names: a recording, or all the segments of one of the daemon's sessions. */

import { isError } from '../../src/errors.js';
import { reportingDamage } from '../../src/reader/damage-log.js';
import { describeTracks } from '../../src/replay/describe.js';
import type { Playlist } from '../../src/replay/playlist.js';
import { formatRange, parseRange, type Range } from '../../src/rtsp/range.js';
import { type RtspTrack, tracksOf } from '../../src/rtsp/tracks.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import { playlistOf } from '../catalogue/reading/playlist.js';
import { Refusal } from './refusal.js';

/** A presentation holds the header of each of its files. */
const MAX_FILES = 20_000;

/** Clients append a track's control to the whole URL, after any query. */
export function splitUrl(url: string): { base: string; track: number | undefined } {
  const [, base = '', track] = /^(.*?)(?:\/trackID=(\d{1,3}))?\/?$/s.exec(url) ?? [];
  return { base, track: track === undefined ? undefined : Number(track) };
}

export class Presentation {
  readonly base: string;
  readonly playlist: Playlist;
  readonly tracks: RtspTrack[];
  /** The part of the playlist that the URL asks for. Normal play time counts from its start. */
  readonly #window: { startMs: number; endMs: number };

  private constructor(base: string, playlist: Playlist, fromMs: number, toMs: number) {
    this.base = base;
    this.playlist = playlist;
    this.tracks = tracksOf(playlist);
    this.#window = { startMs: playlist.timeAt(fromMs), endMs: Math.min(playlist.timeAt(toMs), playlist.durationMs) };
  }

  /** `?start=` and `?end=` take times in ISO 8601, for clients that cannot send a Range by the clock. */
  static async open(catalogue: Catalogue, base: string, onDamage: (message: string) => void): Promise<Presentation> {
    const [, encoded, query] = /^rtsp:\/\/[^/?]*\/([^?]*)(?:\?(.*))?$/is.exec(base) ?? [];
    if (encoded === undefined) throw new Refusal(404, 'name a recording or a session');
    const search = new URLSearchParams(query?.replaceAll('+', '%2B'));
    const [fromMs = -Infinity, toMs = Infinity] = ['start', 'end'].map((name) =>
      search.has(name) ? Date.parse(search.get(name) ?? '') : undefined,
    );
    if (!(fromMs < toMs)) throw new Refusal(400, '"start" and "end" take times in ISO 8601, in that order');
    const node = search.get('node') ?? undefined;
    const playlist = await catalogue
      .named(decoded(encoded), fromMs, toMs, MAX_FILES, node)
      .then((files) => playlistOf(files, catalogue.access, onDamage, reportingDamage(onDamage)))
      .catch((error: unknown) => {
        if (isError(error, 'LIMIT') || isError(error, 'USAGE')) throw new Refusal(400, error.message);
        throw isError(error, 'DAMAGED') ? new Refusal(415, error.message) : error;
      });
    if (!playlist) throw new Refusal(404, 'there is no such recording');
    const presentation = new Presentation(base, playlist, fromMs, toMs);
    if (presentation.tracks.length === 0) throw new Refusal(415, 'it has no stream whose format is known');
    return presentation;
  }

  get sdp(): string {
    const { startMs, endMs } = this.#window;
    return describeTracks(this.playlist.title, this.tracks, this.format('npt', startMs, endMs));
  }

  /** Converts a Range header to the playlist's time. A range with no start gives an undefined `startMs`. */
  resolve(header: string | undefined): Omit<Range, 'endMs'> & { endMs: number } {
    const range = parseRange(header ?? 'npt=now-');
    if (!range) throw new Refusal(457, 'a range is npt=SECONDS-[SECONDS], or clock=YYYYMMDDTHHMMSSZ-[…]');
    const window = this.#window;
    const [startMs, endMs = Infinity] = [range.startMs, range.endMs].map((timeMs) =>
      timeMs === undefined
        ? undefined
        : range.unit === 'npt'
          ? window.startMs + timeMs
          : Math.max(window.startMs, this.playlist.timeAt(timeMs)),
    );
    if (startMs !== undefined && (startMs > window.endMs || startMs >= endMs))
      throw new Refusal(457, 'it is outside the recording');
    // A packet can arrive after the end time of its media, so a range that reaches the end of the playlist is left
    // open.
    const lastMs = Math.min(endMs, window.endMs);
    return { unit: range.unit, startMs, endMs: lastMs >= this.playlist.durationMs ? Infinity : lastMs };
  }

  get startMs(): number {
    return this.#window.startMs;
  }

  format(unit: Range['unit'], startMs: number, endMs: number): string {
    const show = (timeMs: number): number =>
      unit === 'npt' ? Math.max(0, timeMs - this.#window.startMs) : this.playlist.wallClockAt(timeMs);
    return formatRange(unit, show(startMs), show(Math.min(endMs, this.#window.endMs)));
  }
}

function decoded(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw new Refusal(400, 'the path is not properly encoded');
  }
}

/**
 * Keeps windows on one timeline. Segments take up what two windows disagree by as a change of pace, so whatever depends
 * on where a window happens to begin is measured once, at the stream's start.
 */
import { entry, keepNewest } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import type { JoinedFiles } from './files/joined-files.js';
import { type Candidate, isAmong, isNeededFor, PROBE_MS } from './selection.js';
import { Window } from './window.js';

/** Long enough for a Sender Report of each source, at the intervals of RFC 3550, 6.3.1. */
const REPORTS_PROBE_MS = 8000;
/** A live session may gain sources without end. The oldest is forgotten. */
const MAX_BASELINES = 64;

export class Baselines {
  readonly #known = new Map<string, Promise<number | undefined>>();

  /** Shifts the sources of these candidates in a window. */
  async apply(files: JoinedFiles, { timeline }: Window, candidates: readonly Candidate[]): Promise<void> {
    for (const candidate of candidates) {
      const stream = streamIn(timeline, candidate);
      if (!stream) continue;
      const { source } = stream;
      const delayUs = programDelayUs(stream);
      if (delayUs !== undefined) {
        source.shiftUs = delayUs - ((await this.#measure(files, candidate, PROBE_MS, usualDelayUs)) ?? delayUs);
      } else if (candidate.media === 'video' && lacksReports(timeline, stream)) {
        source.shiftUs = (await this.#measure(files, candidate, REPORTS_PROBE_MS, (own) => own.source.shiftUs)) ?? 0;
      }
    }
  }

  #measure(
    files: JoinedFiles,
    candidate: Candidate,
    lengthMs: number,
    measure: (stream: MediaStream) => number | undefined,
  ): Promise<number | undefined> {
    const { session, ssrc, startMs } = candidate.stream;
    const key = `${session} ${ssrc}`;
    keepNewest(this.#known, MAX_BASELINES);
    const read = async (): Promise<number | undefined> => {
      const period = { fromMs: startMs, toMs: startMs + lengthMs };
      const { timeline } = await Window.read(files, [period], (each) => isNeededFor([candidate], each));
      const stream = streamIn(timeline, candidate);
      return stream && measure(stream);
    };
    return entry(this.#known, key, () =>
      read().catch((error: unknown) => {
        this.#known.delete(key);
        throw error;
      }),
    );
  }
}

function streamIn({ streams }: Timeline, candidate: Candidate): MediaStream | undefined {
  return streams.find((stream) => stream.clock && isAmong([candidate], stream));
}

/** Undefined unless it is in a transport stream. A window starts a programme with whichever frame is due first. */
function programDelayUs({ source, place, stored }: MediaStream): number | undefined {
  const carrier = [...source.streams.values()].find((each) => each.transport && each.stored === stored);
  return place && carrier?.transport?.delayUsOf(place.program);
}

/** The delay with which a programme's first frame is shown as it arrives. An opening burst reaches back before that. */
function usualDelayUs(stream: MediaStream): number | undefined {
  const { source, place } = stream;
  const own = [...source.streams.values()]
    .flatMap(({ transport }) => [...(transport?.elementary.values() ?? [])])
    .filter((each) => each.place.program === place?.program);
  const firstUs = Math.min(...own.map((each) => each.stream.firstUs));
  const shownUs = Math.min(
    ...own.flatMap(({ clock }) => clock.pieces.slice(0, 1).map(({ first }) => clock.timeOf(first.position, first.pts))),
  );
  const delayUs = programDelayUs(stream);
  return delayUs === undefined ? undefined : Math.max(0, delayUs + shownUs - firstUs);
}

/** Whether the window has sound, and too few Sender Reports to line this video up with it. */
function lacksReports({ sources }: Timeline, { source }: MediaStream): boolean {
  const voices = sources.filter(({ clock }) => clock?.options.isAudio);
  const reporting = voices.filter(
    ({ participant, reports }) => participant === source.participant && reports.all.length > 0,
  );
  return voices.length > 0 && (source.reports.all.length === 0 || reporting.length === 0);
}

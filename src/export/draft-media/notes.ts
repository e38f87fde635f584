import { type Alternatives, renumbered } from '../../asf/alternatives.js';
import { eventText, gapEvents, type Marker, markersOf } from '../../asf-mapping/events.js';
import { parityPercentOf } from '../../asf-mapping/integrity-records.js';
import { relationsOf } from '../../asf-mapping/relations.js';
import { eventsOf } from '../../frames/events.js';
import type { Timeline } from '../../frames/timeline.js';
import type { Playlist } from '../../replay/playlist.js';
import type { Clip } from '../clip.js';

/** What the recordings' headers say of a clip. Streams have the playlist's numbers. */
export interface Notes {
  title: string | undefined;
  /** At the clip's start. */
  wallClockUs: number;
  languages: Map<number, string | undefined>;
  alternatives: Alternatives[];
  /** In the clip's time. */
  markers: Marker[];
  /** That of the first file which has any. */
  parityPercent: number;
}

export async function notesOf(playlist: Playlist, timeline: Timeline, { zeroUs, limitUs }: Clip): Promise<Notes> {
  const zeroMs = Math.round(zeroUs / 1000);
  const range = { startMs: Math.max(0, zeroMs), endMs: zeroMs + limitUs / 1000 };
  const languages: Notes['languages'] = new Map();
  const alternatives: Alternatives[] = [];
  let parityPercent = 0;
  let markers = eventsOf(timeline, { commands: [] }).map((event) => ({ timeMs: event.timeMs, text: eventText(event) }));
  const files = playlist.read(range, async function* ({ metadata }, item) {
    yield { metadata, ...item };
  });
  for await (const { metadata, streams, offsetUs } of files) {
    parityPercent ||= parityPercentOf(metadata);
    for (const [own, { number }] of streams)
      languages.set(number, metadata.languages[metadata.streams.get(own)?.properties.language ?? 0]);
    const numbersOf = (own: number): number[] => [streams.get(own)?.number ?? []].flat();
    alternatives.push(...renumbered(relationsOf(metadata).alternatives, numbersOf));
    const noted = markersOf(metadata, gapEvents(metadata.commands));
    markers = markers.concat(noted.map(({ timeMs, text }) => ({ timeMs: timeMs + Math.round(offsetUs / 1000), text })));
  }
  return {
    title: playlist.title,
    wallClockUs: 1000 * playlist.wallClockAt(zeroMs),
    languages,
    alternatives,
    parityPercent,
    markers: markers
      .filter(({ timeMs }) => timeMs >= zeroMs - MAX_LEAD_MS && timeMs < range.endMs)
      .map(({ timeMs, text }) => ({ timeMs: Math.max(0, timeMs - zeroMs), text }))
      .sort((a, b) => a.timeMs - b.timeMs),
  };
}

/** A sender joins with its first packet, which may come a little before its first frame. */
const MAX_LEAD_MS = 100;

import { type Alternatives, renumbered } from '../asf/alternatives.js';
import { languageTag } from '../asf-mapping/first-header.js';
import type { MediaFormat } from '../codecs/codec.js';
import { entry, groupBy } from '../collections.js';
import type { MediaStream } from './source.js';

interface NumberedTrack {
  number: number;
  format: MediaFormat;
  streams: readonly MediaStream[];
}

/** Which tracks are alternatives: those of stored streams that are, and the languages of a transport stream's programme. */
export function alternativesAmong(tracks: readonly NumberedTrack[], stored: readonly Alternatives[]): Alternatives[] {
  const byCarrier = new Map<number, number[]>();
  for (const { number, streams } of tracks)
    for (const carrier of streams.flatMap(({ carriers }) => [...carriers]))
      entry(byCarrier, carrier, () => []).push(number);
  const all = [...renumbered(stored, (stream) => byCarrier.get(stream) ?? []), ...programmeLanguages(tracks)];
  return renumbered(all, (number) => [number]);
}

function programmeLanguages(tracks: readonly NumberedTrack[]): Alternatives[] {
  const named = tracks.flatMap(({ number, format, streams: [first] }) => {
    const language = languageTag(first?.place?.language);
    if (!first || language === languageTag(undefined)) return [];
    return [{ number, language, programme: `${first.stored.number} ${first.place?.program} ${format.kind}` }];
  });
  return [...groupBy(named, ({ programme }) => programme).values()].map((own) => ({
    kind: 'language',
    choices: [...groupBy(own, ({ language }) => language).values()].map((choice) => choice.map(({ number }) => number)),
  }));
}

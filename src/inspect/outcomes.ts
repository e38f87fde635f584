import { MAX_STREAMS } from '../asf/playable/header.js';
import { headerOf, mediaBatch } from '../frames/input.js';
import { outcomesOf } from '../frames/outcomes.js';
import type { Timeline } from '../frames/timeline.js';
import { Translator } from '../frames/translator.js';
import type { Recording } from '../reader/recording.js';
import type { Outcome } from '../replay-map/format.js';

const WOULD_PLAY = 'it plays after "asfrec finalize FILE -o NEW.asf"';

/** By stream number. Where the file does not say what has become of a stream, translation is tried. */
export async function outcomesIn(recording: Recording, timeline: Timeline): Promise<Map<number, Outcome>> {
  const streams = recording.metadata.rtpStreams;
  const outcomes = new Map(recording.outcomes.map((outcome) => [outcome.stream, outcome]));
  const untried = streams.filter(({ number }) => !outcomes.has(number));
  if (untried.length === 0) return outcomes;
  const { framers } = await translateStarts(recording, timeline);
  for (const { stream, playsAs, reason } of outcomesOf(untried, timeline, framers, MAX_STREAMS))
    outcomes.set(stream, { stream, playsAs: 0, reason: playsAs ? WOULD_PLAY : reason });
  return outcomes;
}

/** Translates until every stream has given a frame. */
async function translateStarts({ draft, metadata }: Recording, timeline: Timeline): Promise<Translator> {
  const [translator, header] = [new Translator(timeline, MAX_STREAMS), headerOf(metadata)];
  const isSettled = (): boolean => translator.framers.every(({ track, isRefused }) => track || isRefused);
  if (isSettled()) return translator;
  for await (const batch of draft.batches()) {
    for (const _frame of translator.push(mediaBatch(header, batch)));
    if (isSettled()) return translator;
  }
  translator.end();
  return translator;
}

import type { MediaStream } from '../frames/source.js';
import type { Timeline } from '../frames/timeline.js';
import { isMixable, type MixChoice, type MixFacts, type MixPlan, voicesInConversation, wouldLackMuch } from './plan.js';

const MAX_NAMED_STREAMS = 4;

/** Says which voices a player will not play together with those that they talk to. */
export function mixWarnings(
  timeline: Timeline,
  choice: MixChoice,
  sessions: MixFacts['sessions'],
  plan: MixPlan | undefined,
): string[] {
  const talking = new Set([...voicesInConversation(timeline, sessions), ...(plan?.leftOut ?? [])]);
  const missing = [...talking].filter((voice) => !plan?.pans.has(voice));
  const mixable = missing.filter(isMixable);
  const others = missing.filter((voice) => !isMixable(voice));
  const warnings: string[] = [];
  if (choice === 'auto' && mixable.length > (plan ? 0 : 1)) {
    const cause = wouldLackMuch(timeline, sessions) ? ', since the mix would lack much of what was said' : '';
    warnings.push(`${subjectOf(mixable)} not mixed${cause}; for that, use --mix all`);
  }
  if (others.length > 0 && choice !== 'none')
    warnings.push(
      `${subjectOf(others)} not mixed, and even --mix all cannot decode that; "asfrec export --mix" can, with ffmpeg`,
    );
  return warnings;
}

function subjectOf(voices: readonly MediaStream[]): string {
  const names = voices.slice(0, MAX_NAMED_STREAMS).map(({ stored, format }) => `${stored.number} (${format.encoding})`);
  const more = voices.length > names.length ? ` and ${voices.length - names.length} more` : '';
  return voices.length === 1 ? `stream ${names[0]} is` : `streams ${names.join(', ')}${more} are`;
}

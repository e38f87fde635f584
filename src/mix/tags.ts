/** How a playable file's Metadata Object says what is in its mix. */
import { extensionOf, type PlayableHeader } from '../asf/playable/header.js';
import type { Pan } from '../audio/mixer.js';
import { groupBy } from '../collections.js';
import type { MixPlan } from './plan.js';

const PREFIX = 'Mix/';

/** For each place in the mix, the numbers of the stored streams that are heard there. */
export function mixTags({ pans }: MixPlan): [name: string, value: string][] {
  return [...groupBy(pans, ([, pan]) => pan)].map(([pan, voices]) => {
    const numbers = new Set(voices.flatMap(([{ carriers }]) => [...carriers]));
    return [PREFIX + pan, [...numbers].sort((a, b) => a - b).join(' ')];
  });
}

/** Undefined if the file has no mix. */
export function readMixTags(header: PlayableHeader): ({ stream: number } & Record<Pan, number[]>) | undefined {
  const tags = (extensionOf(header).metadata ?? []).flat().filter(({ name }) => name.startsWith(PREFIX));
  const numbersAt = (pan: Pan): number[] => {
    const text = tags.find(({ name }) => name === PREFIX + pan)?.value.toString('utf16le');
    return text?.match(/\d{1,5}/g)?.map(Number) ?? [];
  };
  const [first] = tags;
  return first && { stream: first.stream, left: numbersAt('left'), right: numbersAt('right'), both: numbersAt('both') };
}

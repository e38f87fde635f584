/** Finds the same place in a voice in two windows, whose times differ a little. */
import { firstIndex } from '../collections.js';
import { join } from '../io/span.js';
import type { Sound, Voice } from './window.js';

/** The sound nearest to a cut, with the times that the window which decided the cut gave it. */
export interface Anchor extends Pick<Sound, 'timeUs' | 'durationUs'> {
  keys: readonly string[];
  bytes: Buffer;
}

/** An anchor, and which of a voice's sounds it is. */
export interface Located extends Anchor {
  index: number;
}

/** Windows that disagree by more than this share of a segment are joined by a jump, and not by a change of speed. */
const MAX_SHIFT_SHARE = 0.25;

export function anchorAt({ sounds, keys }: Voice, timeUs: number): Located | undefined {
  const next = firstIndex(sounds, (sound) => sound.timeUs > timeUs);
  let [before, after] = [next - 1, next];
  while (sounds[before]?.isSilence) before--;
  while (sounds[after]?.isSilence) after++;
  const [earlier, later] = [sounds[before], sounds[after]];
  const isEarlier = earlier && timeUs - earlier.timeUs - earlier.durationUs < (later?.timeUs ?? Infinity) - timeUs;
  const [index, sound] = isEarlier ? [before, earlier] : [after, later];
  return sound && { index, keys, bytes: join(sound.parts), timeUs: sound.timeUs, durationUs: sound.durationUs };
}

/**
 * Where a cut that some window has decided lies in this voice. A sound is known by its bytes. Of several that are
 * alike, as in a tone, the nearest is as good as the true one. If none is found, the voice's own times decide.
 */
export function locate(voice: Voice, cut: readonly Anchor[], timeUs: number, segmentUs: number): Located | undefined {
  const { sounds, keys } = voice;
  let found: Located | undefined;
  let bestUs = Infinity;
  for (const anchor of cut.filter((each) => each.keys.some((key) => keys.includes(key)))) {
    const reachUs = MAX_SHIFT_SHARE * segmentUs;
    for (let index = firstIndex(sounds, (each) => each.timeUs >= anchor.timeUs - reachUs); ; index++) {
      const sound = sounds[index];
      if (!sound || sound.timeUs > anchor.timeUs + reachUs) break;
      const distanceUs = Math.abs(sound.timeUs - anchor.timeUs) + Math.abs(anchor.timeUs - timeUs);
      if (sound.isSilence || distanceUs >= bestUs || !join(sound.parts).equals(anchor.bytes)) continue;
      [found, bestUs] = [{ ...anchor, index }, distanceUs];
    }
  }
  return found ?? anchorAt(voice, timeUs);
}

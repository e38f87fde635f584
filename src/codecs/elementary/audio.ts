/** Audio as a stream of bytes, which is how a transport stream carries it. */
import { lengthOf, Span, unlessMalformed } from '../../io/span.js';
import type { Sound } from '../codec.js';
import { MPEG_AUDIO_BYTES } from '../mpeg-audio.js';
import { ADTS, LOAS } from './aac.js';
import { AC3 } from './ac3.js';
import { type AudioSyntax, MAX_HEADER_BYTES } from './audio-syntax.js';
import { Joined } from './joined.js';

const SYNTAXES: Record<string, AudioSyntax> = { MPA: MPEG_AUDIO_BYTES, ADTS, LOAS, AC3 };

export interface TimedSound {
  sound: Sound;
  /** Set if it is the first to begin in bytes that were given a time. */
  timeUs: number | undefined;
}

/** Splits a stream's bytes into frames, which may begin in one piece and end in another. */
export class SoundSplitter {
  readonly #syntax: AudioSyntax;
  readonly #read: (frame: Span) => Sound[];
  /** The start of a frame, and its time. */
  #rest: Span[] = [];
  #restUs: number | undefined;
  /** The next byte is known to begin a frame. */
  #isInSync = false;

  constructor(encoding: string) {
    this.#syntax = SYNTAXES[encoding] as AudioSyntax;
    this.#read = this.#syntax.open();
  }

  get isMidFrame(): boolean {
    return this.#rest.length > 0;
  }

  /** The next bytes do not follow those so far. */
  reset(): void {
    this.#rest = [];
    this.#restUs = undefined;
    this.#isInSync = false;
  }

  /** The frames that these bytes complete. */
  push(parts: readonly Span[], timeUs: number | undefined): TimedSound[] {
    const restBytes = lengthOf(this.#rest);
    const joined = new Joined([...this.#rest, ...parts]);
    const { bytes } = joined;
    const timesUs = [this.#restUs, timeUs];
    const takeTime = (at: number): number | undefined => timesUs.splice(at < restBytes ? 0 : 1, 1, undefined)[0];
    const sounds: TimedSound[] = [];
    let at = 0;
    while (at + MAX_HEADER_BYTES <= bytes.length) {
      const end = this.#frameEnd(bytes, at);
      if (end !== undefined && end > bytes.length) break;
      this.#isInSync = end !== undefined;
      if (end === undefined) {
        const next = bytes.indexOf(this.#syntax.syncByte, at + 1);
        at = next < 0 ? bytes.length : next;
        continue;
      }
      const frame = new Span(bytes, at, end);
      let frameUs = takeTime(at);
      for (const sound of unlessMalformed(() => this.#read(frame)) ?? []) {
        sounds.push({ sound: { ...sound, parts: joined.originsOf(sound.parts) }, timeUs: frameUs });
        frameUs = undefined;
      }
      at = end;
    }
    this.#rest = joined.originsOf([new Span(bytes, at)]);
    this.#restUs = takeTime(at);
    return sounds;
  }

  /**
   * Undefined if no frame begins here, and beyond the bytes if more are needed. A sync word also occurs by chance, so after
   * a loss a frame counts only if another follows it or the bytes end with it.
   */
  #frameEnd(bytes: Buffer, at: number): number | undefined {
    const lengthAt = (start: number): number | undefined =>
      unlessMalformed(() => this.#syntax.frameBytes(new Span(bytes, start)));
    const length = lengthAt(at);
    if (length === undefined) return undefined;
    const end = at + length;
    if (this.#isInSync || end === bytes.length) return end;
    if (end + MAX_HEADER_BYTES > bytes.length) return Infinity;
    return lengthAt(end) === undefined ? undefined : end;
  }
}

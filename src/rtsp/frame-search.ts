/** Looking for an interleaved frame within the bytes that another header claims. */

const DOLLAR = 0x24;

/** It never goes back in the stream, so headers whose claims overlap cost one pass in all. */
export class FrameSearch {
  readonly #isFrameAt: (bytes: Buffer, at: number) => boolean | undefined;
  /** The position in the stream before which nothing was found. */
  #searched = 0;

  /** `isFrameAt` is asked about each `$`. It gives undefined if it needs more bytes, and is then asked again. */
  constructor(isFrameAt: (bytes: Buffer, at: number) => boolean | undefined) {
    this.#isFrameAt = isFrameAt;
  }

  /** Whether a frame starts after the first byte and before `end`. `position` is where `bytes` begin in the stream. */
  finds(bytes: Buffer, position: number, end: number): boolean {
    const limit = Math.min(end, bytes.length);
    let at = Math.max(1, this.#searched - position);
    let answer: boolean | undefined = false;
    for (; at < limit; at++) {
      if (bytes[at] === DOLLAR) answer = this.#isFrameAt(bytes, at);
      if (answer !== false) break;
    }
    this.#searched = position + at;
    return answer === true;
  }
}

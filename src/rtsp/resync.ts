/** Finding the next frame or message in a server's interleaved data, after bytes that are neither. */
import { isRtcpType } from '../rtp/packet.js';

const DOLLAR = 0x24;
const FRAME_HEAD_BYTES = 4;
const [RTP_SSRC_AT, RTCP_SSRC_AT] = [8, 4];
/** An empty Receiver Report. */
const SMALLEST_PACKET_BYTES = 8;
/** How a reply begins, and the requests that a server may send. */
const MESSAGE_STARTS = [
  'RTSP/',
  'rtsp/',
  'OPTIONS ',
  'GET_PARAMETER ',
  'SET_PARAMETER ',
  'ANNOUNCE ',
  'REDIRECT ',
  'TEARDOWN ',
  'PLAY_NOTIFY ',
].map((text) => Buffer.from(text));
const FIRST_BYTES = new Set([DOLLAR, ...MESSAGE_STARTS.map((start) => start[0])]);

/** Undefined means that more bytes are needed to tell. */
type Answer = boolean | undefined;

function startsMessage(bytes: Buffer): Answer {
  const start = MESSAGE_STARTS.find((each) => each.subarray(0, bytes.length).equals(bytes.subarray(0, each.length)));
  if (!start) return false;
  return bytes.length >= start.length ? true : undefined;
}

function ssrcOf(frame: Buffer): number | undefined {
  const at = FRAME_HEAD_BYTES + (isRtcpType(frame[FRAME_HEAD_BYTES + 1] ?? 0) ? RTCP_SSRC_AT : RTP_SSRC_AT);
  return at + 4 <= Math.min(frame.length, endOf(frame)) ? frame.readUInt32BE(at) : undefined;
}

const endOf = (frame: Buffer): number => FRAME_HEAD_BYTES + frame.readUInt16BE(2);

/**
 * A frame on an agreed channel is believed if it comes straight after the one before. Anywhere else a `$` may be part
 * of a payload, so it must be followed by an RTP or RTCP header, and then by the channel's SSRC or by another item.
 */
export class Resynchronizer {
  readonly #isAgreed: (channel: number) => boolean;
  readonly #onSkip: (byteCount: number, isNewRun: boolean) => void;
  readonly #ssrcs = new Map<number, number>();
  #isInSync = true;

  constructor(isAgreed: (channel: number) => boolean, onSkip: (byteCount: number, isNewRun: boolean) => void) {
    this.#isAgreed = isAgreed;
    this.#onSkip = onSkip;
  }

  /** How many bytes to drop from the front: 0 if an item starts there, and undefined if it is too soon to say. */
  skip(bytes: Buffer): number | undefined {
    const answer = this.#startsItem(bytes);
    if (answer === undefined) return undefined;
    if (answer) {
      this.#isInSync = true;
      const ssrc = bytes[0] === DOLLAR ? ssrcOf(bytes) : undefined;
      if (ssrc !== undefined) this.#ssrcs.set(bytes[1] as number, ssrc);
      return 0;
    }
    let count = 1;
    while (count < bytes.length && !FIRST_BYTES.has(bytes[count])) count++;
    this.#onSkip(count, this.#isInSync);
    this.#isInSync = false;
    return count;
  }

  #startsItem(bytes: Buffer): Answer {
    if (bytes[0] !== DOLLAR) return startsMessage(bytes);
    if (bytes.length < FRAME_HEAD_BYTES) return undefined;
    const [channel, end] = [bytes[1] as number, endOf(bytes)];
    const isAgreed = this.#isAgreed(channel);
    if (isAgreed && this.#isInSync) return true;
    // A stray `$` just before a frame reads as a frame on the channel of that number.
    if (!isAgreed && (!this.#isInSync || channel === DOLLAR)) return false;
    if (end < FRAME_HEAD_BYTES + SMALLEST_PACKET_BYTES) return false;
    if (bytes.length === FRAME_HEAD_BYTES) return undefined;
    if ((bytes[FRAME_HEAD_BYTES] as number) >> 6 !== 2) return false;
    const known = this.#ssrcs.get(channel);
    if (known !== undefined && known === ssrcOf(bytes)) return true;
    // A channel's first frame has no SSRC to match, and some cameras put stray bytes after every frame.
    const isFirst = isAgreed && known === undefined;
    const isWhole = bytes.length < end ? undefined : isFirst || this.#mayFollow(bytes.subarray(end), channel);
    return isWhole !== false && this.#holdsFrame(bytes.subarray(1, end)) ? false : isWhole;
  }

  #mayFollow(bytes: Buffer, channel: number): Answer {
    if (bytes.length > 0 && bytes[0] !== DOLLAR) return startsMessage(bytes);
    const [, next = channel] = bytes;
    return next === channel || this.#isAgreed(next);
  }

  /** Whether an RTP frame of a known source starts within these bytes, which then are no frame themselves. */
  #holdsFrame(bytes: Buffer): boolean {
    const pattern = Buffer.alloc(4);
    return [...this.#ssrcs].some(([channel, ssrc]) => {
      pattern.writeUInt32BE(ssrc);
      const at = bytes.indexOf(pattern) - FRAME_HEAD_BYTES - RTP_SSRC_AT;
      return bytes[at] === DOLLAR && bytes[at + 1] === channel;
    });
  }
}

/** Finding the next frame or message in a server's interleaved data, after bytes that are neither. */
import { isRtcpType } from '../rtp/packet.js';
import { FrameSearch } from './frame-search.js';

const DOLLAR = 0x24;
const FRAME_HEAD_BYTES = 4;
const [RTP_SSRC_AT, RTCP_SSRC_AT] = [8, 4];
/** An empty Receiver Report. */
const SMALLEST_PACKET_BYTES = 8;
/** Most servers keep their packets within an MTU. A longer frame is allowed, and is looked at more closely. */
const USUAL_FRAME_BYTES = 2048;
/** Enough of a frame to read its SSRC. */
const IDENTIFYING_BYTES = FRAME_HEAD_BYTES + RTP_SSRC_AT + 4;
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

const endOf = (bytes: Buffer, at = 0): number => at + FRAME_HEAD_BYTES + bytes.readUInt16BE(at + 2);

/** Whether the frame at `at` begins as RTP and RTCP do. */
const hasPacket = (bytes: Buffer, at = 0): boolean =>
  (bytes[at + FRAME_HEAD_BYTES] ?? 0) >> 6 === 2 && bytes.readUInt16BE(at + 2) >= SMALLEST_PACKET_BYTES;

function ssrcOf(bytes: Buffer, at = 0): number | undefined {
  if (!hasPacket(bytes, at)) return undefined;
  const packetAt = at + FRAME_HEAD_BYTES;
  const ssrcAt = packetAt + (isRtcpType(bytes[packetAt + 1] ?? 0) ? RTCP_SSRC_AT : RTP_SSRC_AT);
  return ssrcAt + 4 <= Math.min(bytes.length, endOf(bytes, at)) ? bytes.readUInt32BE(ssrcAt) : undefined;
}

/**
 * A `$` may be a stray byte or part of a payload, so a frame is judged by what it begins with, what follows it, and
 * whether other frames lie inside it. Only the `$` of a false header is given up, so the frames that it claimed are read.
 */
export class Resynchronizer {
  readonly #isAgreed: (channel: number) => boolean;
  readonly #onSkip: (byteCount: number, isNewRun: boolean) => void;
  readonly #ssrcs = new Map<number, number>();
  /** Finds a frame of its channel's source, or of the same source as the frame at the front. */
  readonly #knownFrames = new FrameSearch((bytes, at) => {
    const channel = bytes[at + 1];
    if (channel !== undefined && !this.#isAgreed(channel)) return false;
    if (channel === undefined || bytes.length < at + IDENTIFYING_BYTES) return undefined;
    const ssrc = ssrcOf(bytes, at);
    return ssrc !== undefined && (ssrc === this.#ssrcs.get(channel) || ssrc === ssrcOf(bytes));
  });
  /** Finds a frame of any source that another frame follows. */
  readonly #chainedFrames = new FrameSearch((bytes, at) => {
    const isFrameAt = (start: number): boolean =>
      bytes[start] === DOLLAR && hasPacket(bytes, start) && this.#isAgreed(bytes[start + 1] as number);
    return isFrameAt(at) && isFrameAt(endOf(bytes, at));
  });
  #isInSync = true;

  constructor(isAgreed: (channel: number) => boolean, onSkip: (byteCount: number, isNewRun: boolean) => void) {
    this.#isAgreed = isAgreed;
    this.#onSkip = onSkip;
  }

  /**
   * How many bytes to drop from the front: 0 if an item starts there, and undefined if it is too soon to say.
   * `position` is where `bytes` begin in the stream.
   */
  skip(bytes: Buffer, position: number): number | undefined {
    const answer = bytes[0] === DOLLAR ? this.#startsFrame(bytes, position) : startsMessage(bytes);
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

  #startsFrame(bytes: Buffer, position: number): Answer {
    if (bytes.length < FRAME_HEAD_BYTES) return undefined;
    const [channel, end] = [bytes[1] as number, endOf(bytes)];
    const isAgreed = this.#isAgreed(channel);
    const isExpected = isAgreed && this.#isInSync;
    // A stray `$` just before a frame reads as a frame on the channel of that number.
    if (!isAgreed && (!this.#isInSync || channel === DOLLAR)) return false;
    if (end === FRAME_HEAD_BYTES) return isExpected;
    if (bytes.length === FRAME_HEAD_BYTES) return undefined;
    if (!hasPacket(bytes)) return isExpected && this.#startsOtherData(bytes, position);
    if (bytes.length < Math.min(end, IDENTIFYING_BYTES)) return undefined;

    const known = this.#ssrcs.get(channel);
    const isKnown = known !== undefined && known === ssrcOf(bytes);
    const isWhole = bytes.length >= end;
    const isFollowed = isWhole ? this.#mayFollow(bytes, end) : undefined;
    // Nearly every frame is settled here, without a look at its payload.
    if (isKnown && end <= USUAL_FRAME_BYTES && isFollowed !== false) return isWhole || undefined;
    if (this.#knownFrames.finds(bytes, position, end)) return false;
    if (!isWhole) return undefined;
    if (isFollowed === false && this.#chainedFrames.finds(bytes, position, end)) return false;
    // A channel's first frame has no SSRC to match, and some cameras put stray bytes after every frame.
    return isKnown || isExpected || (isAgreed && known === undefined) || isFollowed;
  }

  /** A frame may hold a keep-alive, or RTP of another version. It is believed only if nothing else about it is odd. */
  #startsOtherData(bytes: Buffer, position: number): Answer {
    const end = endOf(bytes);
    if (end > USUAL_FRAME_BYTES || this.#mayFollow(bytes, FRAME_HEAD_BYTES)) return false;
    if (this.#knownFrames.finds(bytes, position, end)) return false;
    return bytes.length < end ? undefined : this.#mayFollow(bytes, end);
  }

  /** Whether what is at `at` may follow the frame at the front. */
  #mayFollow(bytes: Buffer, at: number): Answer {
    if (at < bytes.length && bytes[at] !== DOLLAR) return startsMessage(bytes.subarray(at));
    const next = bytes[at + 1];
    return next === undefined || next === bytes[1] || this.#isAgreed(next);
  }
}

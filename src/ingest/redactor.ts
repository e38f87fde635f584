/** Keeps key presses, and all that comes during a pause, out of a recording, in a way that does not look like loss. */
import { entry } from '../collections.js';
import type { Span } from '../io/span.js';
import { LIMITS } from '../limits.js';
import { formatIn, offersRepair } from '../repair/offer.js';
import { redBlocks } from '../repair/red.js';
import {
  RTP_BIT,
  RTP_HEADER_BYTES,
  type Rtp,
  readFixedFields,
  sequenceDelta,
  sourceKey,
  spanOf,
} from '../rtp/packet.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import type { LiveSession } from './live.js';

/** Key presses that are closer than this share a marker, so that markers do not tell how many there were. */
const DIGITS_APART_US = 5e6;
/** For this long after a pause, RED's copies of earlier sound are taken off. */
const REDUNDANCY_US = 2e6;
/** A sequence number that is further back or ahead than this is a restart. */
const MAX_STEP = { back: 256, ahead: 3000 } as const;
const MAX_RUNS = 32;
const EVENT = { bytes: 4, maxPerPacket: 16, highestKey: 16 } as const;
const FIRST_DYNAMIC_TYPE = 96;

/** Closes up one source's sequence numbers over the packets that are left out. */
class Renumbering {
  /** Extended, and as it came. */
  #highest = 0;
  #sequence: number;
  #removed = 0;
  /** The latest runs that were left out, for packets that come late. */
  #runs: { last: number; count: number }[] = [];

  constructor(sequence: number) {
    this.#sequence = sequence;
  }

  /** False if it comes too late, since packets after it have their numbers. `withHole` also removes those lost before it. */
  remove(sequence: number, withHole: boolean): boolean {
    const step = this.#step(sequence);
    if (step <= 0) return this.#isRemoved(this.#highest + step);
    const [count, run] = [withHole ? step : 1, this.#runs.at(-1)];
    this.#removed += count;
    if (run?.last === this.#highest - count) Object.assign(run, { last: this.#highest, count: run.count + count });
    else if (this.#runs.push({ last: this.#highest, count }) > MAX_RUNS) this.#runs.shift();
    return true;
  }

  /** Undefined if the number has been removed. */
  numberOf(sequence: number): number | undefined {
    const step = this.#step(sequence);
    let removed = this.#removed;
    if (step <= 0) {
      const own = this.#highest + step;
      if (this.#isRemoved(own)) return undefined;
      for (const { last, count } of this.#runs) if (last > own) removed -= count;
    }
    return (sequence - removed) & 0xffff;
  }

  #isRemoved(own: number): boolean {
    return this.#runs.some(({ last, count }) => own <= last && own > last - count);
  }

  #step(sequence: number): number {
    let step = sequenceDelta(sequence, this.#sequence);
    if (step < -MAX_STEP.back || step > MAX_STEP.ahead) [step, this.#runs] = [1, []];
    if (step > 0) {
      this.#highest += step;
      this.#sequence = sequence;
    }
    return step;
  }
}

export class Redactor {
  keepsDigits = true;
  readonly #onDigits: (timeUs: number) => void;
  readonly #sources = new Map<number, Renumbering>();
  #pause = { fromUs: -Infinity, untilUs: -Infinity };
  #digitUs = -Infinity;

  constructor(onDigits: (timeUs: number) => void) {
    this.#onDigits = onDigits;
  }

  setPaused(isPaused: boolean, timeUs: number): void {
    if (isPaused !== (this.#pause.untilUs === Infinity))
      this.#pause = isPaused ? { fromUs: timeUs, untilUs: Infinity } : { ...this.#pause, untilUs: timeUs };
  }

  /** A packet may be handed over after the pause in which it arrived. */
  isPausedAt(arrivalUs: number): boolean {
    const { fromUs, untilUs } = this.#pause;
    return untilUs === Infinity || (arrivalUs >= fromUs && arrivalUs < untilUs);
  }

  /** The packet as it is to be stored, if at all. */
  pass(session: LiveSession, rtp: Rtp, arrivalUs: number): Rtp | undefined {
    const isPaused = this.isPausedAt(arrivalUs);
    const kept = isPaused ? undefined : this.#allowedOf(session, rtp, arrivalUs);
    const key = sourceKey({ session: session.index, ssrc: rtp.ssrc });
    if (kept && !this.#sources.has(key)) return kept;
    // Repair and decryption go by the sender's own numbers, so there a bare header holds the packet's place.
    const keepsNumbers = session.encrypted || offersRepair(session.description);
    if (keepsNumbers && !this.#sources.has(key)) return headerOf(rtp);
    const numbers = this.#numbersOf(key, session, rtp);
    if (!kept && (numbers.remove(rtp.sequence, isPaused) || isPaused)) return undefined;
    const sequence = numbers.numberOf(rtp.sequence);
    return sequence === undefined ? undefined : renumbered(kept ?? headerOf(rtp), sequence);
  }

  #numbersOf(key: number, session: LiveSession, { ssrc, sequence }: Rtp): Renumbering {
    return entry(this.#sources, key, () => {
      if (this.#sources.size >= LIMITS.streams) this.#sources.delete(this.#sources.keys().next().value as number);
      const stored = session.sources.get(ssrc)?.sequence;
      return new Renumbering(stored?.received ? stored.sequenceOf(stored.highest) : (sequence - 1) & 0xffff);
    });
  }

  #allowedOf({ description, encrypted }: LiveSession, rtp: Rtp, arrivalUs: number): Rtp | undefined {
    const followsPause = arrivalUs - this.#pause.untilUs < REDUNDANCY_US;
    if (this.keepsDigits && !followsPause) return rtp;
    const format = formatIn(description, rtp.payloadType);
    const { encoding, media } = format;
    if (media === 'video' || !MAY_HOLD_EVENTS.has(encoding)) return rtp;
    const isEvent = (own: PayloadFormat, payload: Span): boolean => !this.keepsDigits && holdsEvent(own, payload);
    if (isEvent(format, spanOf(rtp))) return this.#withhold(arrivalUs);
    // Parity could rebuild what was left out, and a retransmission may repeat it.
    if (encoding === 'ULPFEC') return undefined;
    if (encoding === 'RTX')
      return MAY_HOLD_EVENTS.has(formatIn(description, Number(formatParameter(format, 'apt'))).encoding)
        ? undefined
        : rtp;
    const mayBeRed = !encrypted && (encoding === 'RED' || encoding === '');
    const blocks = (mayBeRed && redBlocks(spanOf(rtp), rtp.timestamp)) || [];
    const formats = blocks.map(({ payloadType }) => formatIn(description, payloadType));
    // What nothing describes is taken for RED only if a block has an event's size, too.
    const events = blocks.map(
      ({ payload }, i) =>
        isEvent(formats[i] as PayloadFormat, payload) && (encoding === 'RED' || looksLikeEvent(payload)),
    );
    if (events.at(-1)) return this.#withhold(arrivalUs);
    if (events.includes(true)) this.#withhold(arrivalUs);
    if (encoding === 'RED' && formats.at(-1)?.encoding === 'ULPFEC') return undefined;
    const primary = blocks.at(-1);
    if (!primary || !(events.includes(true) || (followsPause && encoding === 'RED'))) return rtp;
    const bytes = Buffer.concat([headerOf(rtp).bytes, Buffer.of(primary.payloadType), primary.payload.view]);
    return readFixedFields(bytes, RTP_HEADER_BYTES, bytes.length);
  }

  #withhold(arrivalUs: number): undefined {
    if (arrivalUs - this.#digitUs >= DIGITS_APART_US) this.#onDigits(arrivalUs);
    this.#digitUs = arrivalUs;
    return undefined;
  }
}

/** RFC 4733's two formats. */
const EVENT_FORMATS = ['TELEPHONE-EVENT', 'TONE'];
const MAY_HOLD_EVENTS = new Set([...EVENT_FORMATS, 'RED', 'RTX', 'ULPFEC', '']);

function holdsEvent({ encoding, payloadType }: PayloadFormat, payload: Span): boolean {
  return encoding ? EVENT_FORMATS.includes(encoding) : payloadType >= FIRST_DYNAMIC_TYPE && looksLikeEvent(payload);
}

function looksLikeEvent(payload: Span): boolean {
  const { length } = payload;
  if (length === 0 || length % EVENT.bytes !== 0 || length > EVENT.maxPerPacket * EVENT.bytes) return false;
  for (let at = 0; at < length; at += EVENT.bytes) if (payload.u8(at) > EVENT.highestKey) return false;
  return true;
}

/** Without its extensions, which may give the level of the sound. */
function headerOf(rtp: Rtp): Rtp {
  const bytes = Buffer.from(rtp.bytes.subarray(0, RTP_HEADER_BYTES));
  bytes[0] = (bytes[0] as number) & ~(RTP_BIT.padding | RTP_BIT.extension | RTP_BIT.csrcCount);
  return readFixedFields(bytes, RTP_HEADER_BYTES, RTP_HEADER_BYTES);
}

function renumbered(rtp: Rtp, sequence: number): Rtp {
  const bytes = Buffer.from(rtp.bytes);
  bytes.writeUInt16BE(sequence, 2);
  return readFixedFields(bytes, rtp.payloadStart, rtp.payloadEnd);
}

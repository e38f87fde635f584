/** What one track of an RTSP session has sent, and how long it may be silent. */
import { RTP_HEADER_BYTES, RTP_TIMESTAMP_AT, sequenceDelta, timestampDelta } from '../rtp/packet.js';
import type { RtpSession } from '../sdp/description.js';

/** The most by which a track's stall time is ever multiplied. */
const MAX_PATIENCE = 16;
/** A track that has sent without a pause for this many stall times starts afresh. */
const STEADY_STALLS = 4;
/** A pause this long between consecutive audio packets, in both timestamps and arrival, is suppressed silence. */
const SUPPRESSED_MS = 1000;
/** A timestamp that moves this much more than arrival does has jumped, and says nothing of the media's length. */
const JUMP_MS = 60_000;
const COMFORT_NOISE_PAYLOAD_TYPE = 13;
const SSRC_AT = 8;

/** Metadata and text come only when something happens, and so does audio whose description suppresses silence. */
function isDescribedAsSparse({ media, formats, sections }: RtpSession): boolean {
  if (media !== 'audio') return media !== 'video';
  return (
    formats.some(({ encoding }) => encoding.toUpperCase() === 'CN') ||
    sections.some(
      ({ attributes: { fmtp = [], invalid = [] } }) =>
        fmtp.some(({ config }) => /\b(usedtx=1|annex[ab]=yes)\b/i.test(config)) ||
        invalid.some(({ value }) => /^silencesupp:on\b/i.test(value)),
    )
  );
}

/** It outlives a connection, so that a reconnection which did not help is not repeated at the same pace. */
export class TrackActivity {
  readonly media: string;
  /** Silence is no fault in this track. */
  isSparse: boolean;
  hasEverSent = false;
  /** It has been silent for too long, and has sent nothing since. */
  isOverdue = false;
  /** These three are about the current connection. */
  ssrc: number | undefined;
  hasSaidBye = false;
  playedMs = 0;
  readonly #stallMs: number;
  readonly #isDescribedAsSparse: boolean;
  /** When audio last showed that it suppresses silence. Sound with no break for long enough outweighs that. */
  #suppressedMs = -Infinity;
  #clockRatesHz = new Map<number, number | undefined>();
  #reconnections = 0;
  #longestPauseMs = 0;
  #heardMs = 0;
  #steadySinceMs = 0;
  #sequence = 0;
  #timestamp = 0;

  constructor(session: RtpSession, stallMs: number) {
    this.media = session.media;
    this.isSparse = this.#isDescribedAsSparse = isDescribedAsSparse(session);
    this.#stallMs = stallMs;
  }

  /** When its silence becomes trouble. */
  get overdueAtMs(): number {
    return this.#heardMs + this.#allowedMs(1);
  }

  /** When its silence is worth a new connection. */
  get reconnectAtMs(): number {
    return this.#heardMs + this.#allowedMs(2 ** this.#reconnections);
  }

  get heardMs(): number {
    return this.#heardMs;
  }

  begin({ formats }: RtpSession, nowMs: number): void {
    this.#clockRatesHz = new Map(formats.map(({ payloadType, clockRateHz }) => [payloadType, clockRateHz]));
    this.ssrc = undefined;
    this.hasSaidBye = false;
    this.playedMs = 0;
    this.#heardMs = this.#steadySinceMs = nowMs;
  }

  countReconnection(): void {
    this.#reconnections++;
  }

  receive(rtp: Buffer, nowMs: number): void {
    if (rtp.length < RTP_HEADER_BYTES) return;
    const payloadType = (rtp[1] as number) & 0x7f;
    const sequence = rtp.readUInt16BE(2);
    const timestamp = rtp.readUInt32BE(RTP_TIMESTAMP_AT);
    const ssrc = rtp.readUInt32BE(SSRC_AT);
    const pauseMs = nowMs - this.#heardMs;
    const clockRateHz = ssrc === this.ssrc ? this.#clockRatesHz.get(payloadType) : undefined;
    const stepMs = clockRateHz ? (1000 * timestampDelta(timestamp, this.#timestamp)) / clockRateHz : pauseMs;
    if (this.ssrc !== undefined) this.playedMs += Math.abs(stepMs - pauseMs) < JUMP_MS ? stepMs : pauseMs;

    if (this.media === 'audio') {
      const isNext = ssrc === this.ssrc && sequenceDelta(sequence, this.#sequence) === 1;
      const isSuppressing =
        payloadType === COMFORT_NOISE_PAYLOAD_TYPE ||
        (isNext && Math.min(stepMs, pauseMs) >= SUPPRESSED_MS) ||
        (this.ssrc === undefined && pauseMs >= this.#stallMs);
      if (isSuppressing) this.#suppressedMs = nowMs;
      this.isSparse = this.#isDescribedAsSparse || nowMs - this.#suppressedMs < MAX_PATIENCE * this.#stallMs;
    }
    if (this.ssrc !== undefined) this.#notePause(pauseMs, nowMs);
    // A BYE can overtake the last packets of its own source, so only a new source cancels it.
    if (this.ssrc !== undefined && ssrc !== this.ssrc) this.hasSaidBye = false;
    this.ssrc = ssrc;
    this.hasEverSent = true;
    this.isOverdue = false;
    this.#heardMs = nowMs;
    this.#sequence = sequence;
    this.#timestamp = timestamp;
  }

  #notePause(pauseMs: number, nowMs: number): void {
    if (2 * pauseMs > this.#stallMs) {
      this.#longestPauseMs = Math.max(this.#longestPauseMs, pauseMs);
      this.#steadySinceMs = nowMs;
    } else if (nowMs - this.#steadySinceMs >= STEADY_STALLS * this.#stallMs) {
      this.#longestPauseMs = this.#reconnections = 0;
    }
  }

  #allowedMs(factor: number): number {
    return Math.min(Math.max(factor * this.#stallMs, 2 * this.#longestPauseMs), MAX_PATIENCE * this.#stallMs);
  }
}

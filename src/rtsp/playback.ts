/** One client's playback of a playlist, using `replay`'s scheduler. It owns no socket or timer. */

import { TRAIT } from '../codecs/codec.js';
import { VideoWatcher } from '../keyframes/video-watcher.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import { ProgramTables } from '../mpeg-ts/tables.js';
import type { Playlist } from '../replay/playlist.js';
import { type Clock, play } from '../replay/schedule.js';
import type { PacketStream, TimedPacket } from '../replay/timed-packet.js';
import { parseRtp, sourceKey, spanOf } from '../rtp/packet.js';
import { buildBye, buildSdes, parseRtcp } from '../rtp/rtcp.js';
import type { PayloadFormat } from '../sdp/payload-format.js';
import { Restamper } from './restamper.js';
import type { RtspTrack } from './tracks.js';

/** Sends a packet to the client. It may return a promise to delay the next packet. */
export type Outlet = (channel: 'rtp' | 'rtcp', bytes: Buffer) => Promise<void> | undefined;

export interface PlayRequest {
  /** Undefined to go on from a pause. */
  startMs: number | undefined;
  endMs: number;
  /** RTSP's Scale and Speed. Both change the rate of delivery, and Scale also rescales the timestamps. */
  scale: number;
  speed: number;
}

export interface PreparedPlay {
  /** Where it really starts: at a keyframe. */
  startMs: number;
  /** For RTP-Info, in the order of the tracks. */
  starts: { sequence: number; timestamp: number }[];
  /** Returns at the end, or as soon as `signal` aborts. */
  run(clock: Clock, signal: AbortSignal): Promise<void>;
}

const REPORT_INTERVAL_US = 2e6;
/** Clients take a silence much longer than this for a failure, so a gap in the playlist is cut to a second. */
const GAP = { longestUs: 10e6, keptUs: 1e6 } as const;
/** A client that sees BYE stops reading, and RTP to another port may still be on its way. */
const LINGER_US = 200_000;
/** Recorded reports that put two tracks further apart than this are not of one clock. */
const MAX_SHIFT_US = 5e6;

interface TrackState {
  outlet: Outlet;
  stamps: Restamper;
  /** The offset from the sender's wall clock to playlist time, according to the recorded Sender Reports. */
  lag: { us: number; sender: string | undefined } | undefined;
}

export class Playback {
  readonly #playlist: Playlist;
  readonly #tracks: TrackState[] = [];
  readonly #bySource = new Map<number, TrackState>();
  /** The time of the last packet that was sent, and how many were sent at that very time. */
  #position = { timeUs: 0, count: 0 };
  /** What has been cut out of gaps since the last seek. Tracks' times are the playlist's less this. */
  #skippedUs = 0;
  #hasEnded = true;

  constructor(playlist: Playlist) {
    this.#playlist = playlist;
  }

  /** Returns the track's SSRC. */
  add({ formats, sources }: RtspTrack, outlet: Outlet): number {
    const track = { outlet, stamps: new Restamper(formats[0]?.clockRateHz ?? 90_000), lag: undefined };
    this.#tracks.push(track);
    for (const source of sources) this.#bySource.set(source, track);
    return track.stamps.ssrc;
  }

  /** Whether playback has started and not ended, so that it can be resumed. */
  get isMidway(): boolean {
    return !this.#hasEnded;
  }

  /** Seeks to the start. The caller must then call `run` to close the file, even if only with an aborted signal. */
  async cue({ startMs, endMs, scale, speed }: PlayRequest): Promise<PreparedPlay> {
    const packets = startMs === undefined ? this.#rest(endMs) : this.#playlist.packets({ startMs, endMs });
    const { first, all } = await peek(packets);
    if (startMs !== undefined) {
      this.#position = { timeUs: Math.min(first?.timeUs ?? Infinity, startMs * 1000), count: 0 };
      if (first && first.timeUs - this.#position.timeUs > GAP.longestUs) this.#position.timeUs = first.timeUs;
      this.#skippedUs = 0;
    }
    this.#hasEnded = false;
    const fromUs = this.#position.timeUs - this.#skippedUs;
    for (const track of this.#tracks) track.stamps.play(fromUs, scale, startMs !== undefined);
    return {
      startMs: this.#position.timeUs / 1000,
      starts: this.#tracks.map(({ stamps }) => ({ sequence: stamps.sequence, timestamp: stamps.timestampAt(fromUs) })),
      run: (clock, signal) => this.#run(all, scale, speed, clock, signal),
    };
  }

  /** Resumes after a pause. A seek goes back to a keyframe, so packets that were already sent are skipped. */
  async *#rest(endMs: number): PacketStream {
    const { timeUs } = this.#position;
    let { count } = this.#position;
    for await (const batch of this.#playlist.packets({ startMs: Math.max(0, Math.floor(timeUs / 1000) - 1), endMs })) {
      yield batch.filter((packet) => packet.timeUs > timeUs || (packet.timeUs === timeUs && count-- <= 0));
    }
  }

  async #run(packets: PacketStream, scale: number, speed: number, clock: Clock, signal: AbortSignal): Promise<void> {
    const fromUs = this.#position.timeUs - this.#skippedUs;
    // The reports' wall clock is the recording's at the start, and then runs as the timestamps do.
    const wallUs = 1000 * this.#playlist.wallClockAt(this.#position.timeUs / 1000);
    const report = (timeUs: number, isLast: boolean): void =>
      this.#report(timeUs, wallUs + (timeUs - fromUs) / scale, isLast);
    let reportUs = fromUs;
    const send = (packet: Paced): Promise<void> | undefined => {
      const { timeUs, recordedUs } = packet;
      this.#position = {
        timeUs: recordedUs,
        count: recordedUs === this.#position.timeUs ? this.#position.count + 1 : 1,
      };
      this.#skippedUs = recordedUs - timeUs;
      if (timeUs >= reportUs) {
        reportUs = timeUs + REPORT_INTERVAL_US * scale * speed;
        report(timeUs, false);
      }
      return packet.stream ? this.#sendRtp(packet) : void this.#learn(packet);
    };
    await play(withoutGaps(packets, this.#position.timeUs, this.#skippedUs), {
      speed: scale * speed,
      clock,
      signal,
      send,
    });
    if (!signal.aborted) await clock.sleep(LINGER_US, signal);
    if (signal.aborted) return;
    this.#hasEnded = true;
    report(this.#position.timeUs - this.#skippedUs, true);
  }

  #sendRtp({ stream, bytes, timeUs, recordedUs }: Paced): Promise<void> | undefined {
    const source = stream ? sourceKey(stream) : -1;
    const track = this.#bySource.get(source);
    if (!track || !stream) return undefined;
    const { stamps, outlet } = track;
    if (stamps.breaksAt(source, bytes, timeUs)) {
      const setup = setupBefore(bytes, this.#playlist.formatAt(stream, recordedUs / 1000));
      track.lag = undefined;
      for (const made of stamps.begin(source, bytes, timeUs, setup)) void outlet('rtp', stamps.restamp(made, timeUs));
    }
    return outlet('rtp', stamps.restamp(bytes, timeUs));
  }

  #learn({ bytes, session, origin }: TimedPacket): void {
    for (const item of parseRtcp(bytes) ?? []) {
      if (item.kind !== 'sr') continue;
      const source = sourceKey({ session, ssrc: item.ssrc });
      const track = this.#bySource.get(source);
      const placeUs = track?.stamps.placeOf(source, item.timestamp);
      if (track && placeUs !== undefined) track.lag = { us: placeUs - item.wallClockUs, sender: origin?.address };
    }
  }

  /**
   * Each track is positioned by its first packet's arrival. Our Sender Reports then give the client the sync between
   * tracks that the recorded Sender Reports showed.
   */
  #report(timeUs: number, wallClockUs: number, isLast: boolean): void {
    for (const { outlet, stamps, lag } of this.#tracks) {
      const shifts = this.#tracks.map((other) =>
        lag && other.lag && other.lag.sender === lag.sender ? lag.us - other.lag.us : 0,
      );
      const shiftUs = Math.max(...shifts.filter((each) => each <= MAX_SHIFT_US));
      const sdes = buildSdes(stamps.ssrc, new Map([['CNAME', Buffer.from('asfrec')]]));
      void outlet(
        'rtcp',
        Buffer.concat([
          stamps.report(timeUs, Math.max(0, Math.round(wallClockUs - shiftUs))),
          sdes,
          ...(isLast ? [buildBye(stamps.ssrc)] : []),
        ]),
      );
    }
  }
}

/** The payloads that a client needs before it can start at this packet: parameter sets, or MPEG-TS's tables. */
function setupBefore(bytes: Uint8Array, format: PayloadFormat): Buffer[] {
  const rtp = parseRtp(bytes);
  if (!rtp) return [];
  if (isTransportFormat(format)) return new ProgramTables(format).packetsBefore(spanOf(rtp));
  const watcher = VideoWatcher.for(format);
  return watcher && !(watcher.push(spanOf(rtp)) & TRAIT.setup) ? watcher.parameterPayloads : [];
}

interface Paced extends TimedPacket {
  /** Its time before gaps were cut. */
  recordedUs: number;
}

async function* withoutGaps(packets: PacketStream, fromUs: number, alreadyUs: number): AsyncGenerator<Paced[]> {
  let [lastUs, skippedUs] = [fromUs, alreadyUs];
  for await (const batch of packets) {
    yield batch.map((packet) => {
      if (packet.timeUs - lastUs > GAP.longestUs) skippedUs += packet.timeUs - lastUs - GAP.keptUs;
      lastUs = packet.timeUs;
      return Object.assign(packet, { recordedUs: lastUs, timeUs: lastUs - skippedUs });
    });
  }
}

/** The first packet, and all of them, that one included. */
async function peek(packets: PacketStream): Promise<{ first: TimedPacket | undefined; all: PacketStream }> {
  const iterator = packets[Symbol.asyncIterator]();
  let result = await iterator.next();
  while (!result.done && result.value.length === 0) result = await iterator.next();
  async function* all(): PacketStream {
    try {
      for (; !result.done; result = await iterator.next()) yield result.value;
    } finally {
      await iterator.return?.();
    }
  }
  return { first: result.done ? undefined : result.value[0], all: all() };
}

/**
 * The frames of some streams in part of a programme. Its packets are recorded anew into one working file, so that
 * segments are translated as one, and the cost follows the range and not the length of the recording.
 */
import { AsfrecError } from '../errors.js';
import type { ByteStore } from '../io/store.js';
import { LIMITS } from '../limits.js';
import { refusalOf } from '../media/lanes.js';
import { Timeline } from '../media/timeline.js';
import type { Frame } from '../media/track.js';
import { Translator } from '../media/translator.js';
import { PartWriter } from '../recording/part-writer.js';
import { Recorder } from '../recording/recorder.js';
import { Recording } from '../recording/recording.js';
import { StoreSink } from '../recording/store-sink.js';
import type { RtpStream } from '../recording/streams.js';
import type { Programme } from '../replay/programme.js';
import type { TimeRange } from '../replay/timed-packet.js';
import { bareSession, describeSessions } from '../sdp/description.js';

export interface ExcerptOptions extends TimeRange {
  /** Takes the working file. */
  scratch: ByteStore;
  onProgress?: ((done: number) => void) | undefined;
}

/** Packets this far outside the range are read too: they may be presented inside it, or be the Sender Reports for it. */
const MARGIN_MS = 10_000;

export class Excerpt {
  readonly #recording: Recording;
  /** The programme's time at the working file's time zero. */
  readonly #zeroUs: number;

  private constructor(recording: Recording, zeroUs: number) {
    this.#recording = recording;
    this.#zeroUs = zeroUs;
  }

  static async of(programme: Programme, streams: readonly RtpStream[], options: ExcerptOptions): Promise<Excerpt> {
    const { scratch, onProgress } = options;
    const [startMs, endMs] = [Math.max(0, (options.startMs ?? 0) - MARGIN_MS), (options.endMs ?? Infinity) + MARGIN_MS];
    const sessions = programme.sessions.map((session) => ({ ...bareSession(session.rtp), media: session.media }));
    const sink = new StoreSink(scratch);
    const writer = new PartWriter(sink, describeSessions(sessions), {
      mode: 'capture',
      rtcp: 'all',
      mixerCopies: false,
      flushes: false,
      wallClockAt: (timeUs) => programme.startUs + timeUs,
    });
    const recorder = new Recorder(writer, sessions, { mode: 'capture', bufferMs: 0, anyVersion: true });
    const described = new Set<RtpStream>();
    const kept = withCompanions(programme, streams);
    for await (const batch of programme.packets({ startMs, endMs })) {
      for (const { bytes, timeUs, session, channel, stream, origin } of batch) {
        const description = sessions[session];
        if (!description || (stream && !kept.has(stream.number))) continue;
        if (stream && !described.has(stream)) {
          described.add(stream);
          recorder.describe(session, { ...description, formats: [formatOf(programme, stream, timeUs)] });
        }
        recorder.receive(bytes, Math.round(timeUs), { address: '', port: 0, ...origin, session, channel });
      }
      await sink.flush();
      const doneMs = (batch.at(-1)?.timeUs ?? 0) / 1000 - startMs;
      onProgress?.(Math.max(0, doneMs) / Math.max(1, Math.min(endMs, programme.durationMs) - startMs));
    }
    recorder.close();
    if (writer.packets === 0) throw nothingToExport();
    await sink.flush();
    const recording = await Recording.open(scratch);
    return new Excerpt(recording, recording.catalog.startUs - programme.startUs);
  }

  /** In the order of decoding, with times from the programme's start. Every call gives the same frames. */
  async *frames(): AsyncGenerator<Frame[]> {
    const { catalog, draft } = this.#recording;
    const timeline = new Timeline(catalog);
    for await (const { packets } of draft.borrowedBatches()) timeline.observe(packets);
    timeline.end();
    const translator = new Translator(catalog, timeline, LIMITS.streams);
    const shiftUs = this.#zeroUs - timeline.leadUs;
    const placed = (frames: Iterable<Frame>): Frame[] =>
      Array.from(frames, (frame) => ({ ...frame, timeUs: frame.timeUs + shiftUs, decodeUs: frame.decodeUs + shiftUs }));
    for await (const batch of draft.batches()) yield placed(translator.push(batch));
    yield placed(translator.end());
  }
}

export function nothingToExport(): AsfrecError {
  return new AsfrecError('NOTHING', 'there is no whole frame of those streams in that range');
}

/** Digits, comfort noise and parity share their source's sequence numbers, so leaving them out would look like loss. */
function withCompanions({ streams: all }: Programme, streams: readonly RtpStream[]): Set<number> {
  const sources = new Set(streams.map(({ session, ssrc }) => `${session} ${ssrc}`));
  const companions = all.filter(
    (each) => sources.has(`${each.session} ${each.ssrc}`) && !each.encrypted && refusalOf(each) !== undefined,
  );
  return new Set([...streams, ...companions].map(({ number }) => number));
}

function formatOf(programme: Programme, stream: RtpStream, timeUs: number): RtpStream['format'] {
  const format = programme.formatAt(stream, timeUs / 1000);
  return { ...format, clockRateHz: format.clockRateHz ?? stream.rate?.nominalHz };
}

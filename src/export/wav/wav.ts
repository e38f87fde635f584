/** WAV: linear samples, each source on channels of its own, and silence wherever it sent none. */

import type { Pcm } from '../../audio/decoder.js';
import type { PcmFormat } from '../../audio/encoder.js';
import { Resampler } from '../../audio/resampler.js';
import type { AudioFormat } from '../../codecs/codec.js';
import { largest } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { lengthOf } from '../../io/span.js';
import type { ByteStore } from '../../io/store.js';
import { LIMITS } from '../../limits.js';
import type { ClipFrame, ClipTrack } from '../clip.js';
import { pcmTrackOf } from '../convert/decoding.js';
import type { Soundtrack } from '../convert/plan.js';
import { type PcmFrame, type PcmTrack, samplesIn } from '../convert/sound.js';
import { FileWindow } from '../file-window.js';
import { channelGroups } from './call.js';
import { HEADER_BYTES, wavHeader } from './header.js';
import { expandCodes, interleaveCodes, interleavePcm, tableFor } from './interleave.js';

/**
 * A source whose clock is slower than another's falls this far behind before it gets silence to catch up. In a gap it
 * catches up sooner, since that is not heard.
 */
const MAX_DRIFT_US = 30_000;

/** One track's way into the file. */
interface Lane {
  track: PcmTrack;
  /** Its first channel. */
  place: number;
  /** The file's samples for each of its own. */
  scale: number;
  /** Its source has other tracks, on the same channels. */
  isShared: boolean;
  /** Where its frames so far end: in the file's blocks, and in time. */
  end: { block: number; timeUs: number } | undefined;
  /** Set while it is being resampled: the block at which the next output goes. */
  run: { block: number; resamplers: Resampler[] } | undefined;
}

type Timed = Pick<PcmFrame, 'timeUs' | 'durationUs' | 'isSilence'>;

class WavWriter {
  readonly format: PcmFormat;
  readonly #file: ByteStore;
  readonly #data: FileWindow;
  readonly #lanes = new Map<PcmTrack, Lane>();
  readonly #blockBytes: number;
  readonly #nominalRateHz: number;
  /** The true rate of the fastest source clock. The file follows it, so that no track has to drop samples. */
  readonly #trueRateHz: number;
  readonly #hasOneSource: boolean;

  /** Takes each source's tracks. A source that changes its codec keeps its channels. */
  constructor(sources: readonly PcmTrack[][], file: ByteStore) {
    this.#nominalRateHz = largest(sources.flat(), ({ nominalRateHz }) => nominalRateHz);
    let channels = 0;
    for (const own of sources) {
      for (const track of own) {
        const [scale, isShared] = [this.#nominalRateHz / track.nominalRateHz, own.length > 1];
        this.#lanes.set(track, { track, place: channels, scale, isShared, end: undefined, run: undefined });
      }
      channels += largest(own, (track) => track.channels);
    }
    if (channels > LIMITS.exportedTracks) {
      const message = `it has ${channels} channels and an export holds ${LIMITS.exportedTracks}; choose some with --streams`;
      throw new AsfrecError('LIMIT', message);
    }
    const lanes = [...this.#lanes.values()];
    const rateHz = Math.round(largest(lanes, ({ track, scale }) => scale * track.rateHz));
    this.format = { rateHz, channels, bits: lanes.some(({ track }) => track.bits === 24) ? 24 : 16 };
    this.#trueRateHz = largest(lanes, ({ track, scale }) => scale * track.trueRateHz);
    this.#blockBytes = (channels * this.format.bits) / 8;
    this.#hasOneSource = sources.length === 1;
    this.#file = file;
    this.#data = new FileWindow(file, HEADER_BYTES);
  }

  /** G.711 or linear PCM at the file's rate. It returns a promise only if it has to wait for the file. */
  addCodes(track: PcmTrack, frame: ClipFrame): Promise<void> | undefined {
    const [lane, format] = [this.#lanes.get(track) as Lane, frame.track.format as AudioFormat];
    const blocks = lengthOf(frame.parts) / format.blockBytes;
    const first = this.#advance(lane, frame, blocks);
    if (first === undefined) return undefined;
    const table = tableFor(format, this.format);
    if (table) {
      const [data, { channels }] = [this.#data, this.format];
      return this.#put(lane, first, blocks, (_, at) => expandCodes(frame.parts, table, data.shorts, at / 2, channels));
    }
    return this.#put(lane, first, blocks, (view, at) => interleaveCodes(frame.parts, format, this.format, view, at));
  }

  async addPcm(frame: PcmFrame): Promise<void> {
    const lane = this.#lanes.get(frame.track) as Lane;
    const expected = lane.end?.block;
    const first = this.#advance(lane, frame, lane.scale * samplesIn(frame.pcm));
    if (first !== expected) await this.#endRun(lane);
    if (first === undefined) return;
    if (lane.scale === 1) return this.#putPcm(lane, first, frame.pcm);
    lane.run ??= {
      block: Math.round(first),
      resamplers: frame.pcm.map(() => new Resampler(lane.track.nominalRateHz, this.#nominalRateHz)),
    };
    const pcm = lane.run.resamplers.map((each, i) => each.push(frame.pcm[i] as Float32Array));
    await this.#putPcm(lane, lane.run.block, pcm);
    lane.run.block += samplesIn(pcm);
  }

  async end(wallClockMs: number): Promise<void> {
    for (const lane of this.#lanes.values()) await this.#endRun(lane);
    await this.#data.flush();
    const { size } = this.#data;
    if (size % 2) await this.#file.write(Buffer.of(0), HEADER_BYTES + size);
    await this.#file.write(wavHeader(this.format, size, wallClockMs), 0);
  }

  /** The block at which a frame goes. Undefined if it is not to be written. */
  #advance(lane: Lane, { timeUs, durationUs, isSilence }: Timed, blocks: number): number | undefined {
    const wanted = Math.round((timeUs * this.#trueRateHz) / 1e6);
    lane.end ??= { block: wanted, timeUs };
    const { end } = lane;
    const lagUs = this.#hasOneSource ? timeUs - end.timeUs : ((wanted - end.block) * 1e6) / this.#trueRateHz;
    const allowedUs = isSilence && !this.#hasOneSource ? MAX_DRIFT_US / 3 : MAX_DRIFT_US;
    const first = lagUs > allowedUs ? Math.max(wanted, end.block) : end.block;
    end.block = first + blocks;
    end.timeUs = timeUs + durationUs;
    // While a source sends another codec, this track's silence must not cover it.
    return isSilence && lane.isShared ? undefined : first;
  }

  async #endRun(lane: Lane): Promise<void> {
    const { run } = lane;
    lane.run = undefined;
    if (run)
      await this.#putPcm(
        lane,
        run.block,
        run.resamplers.map((each) => each.end()),
      );
  }

  #putPcm(lane: Lane, first: number, pcm: Pcm): Promise<void> | undefined {
    return this.#put(lane, first, samplesIn(pcm), (view, at) => interleavePcm(pcm, this.format, view, at));
  }

  #put(
    lane: Lane,
    first: number,
    blocks: number,
    write: (view: DataView, at: number) => void,
  ): Promise<void> | undefined {
    const [data, start, length] = [this.#data, first * this.#blockBytes, blocks * this.#blockBytes];
    if (!data.covers(start, length))
      return data.moveTo(start, length).then(() => this.#put(lane, first, blocks, write));
    write(data.view, data.claim(start, length) + (lane.place * this.format.bits) / 8);
    return undefined;
  }
}

/** `wallClockMs` is that of the clip's start. Returns the file's sample rate. */
export async function writeWav(
  { clip, decoding, mix, mixed }: Soundtrack,
  file: ByteStore,
  wallClockMs: number,
  onProgress?: (done: number) => void,
): Promise<number> {
  const decoded = decoding.lead;
  const tracks = new Map(clip.tracks.map((track) => [track, decoding.pcmTrack(track) ?? pcmTrackOf(track)]));
  const pcmOf = (track: ClipTrack): PcmTrack => tracks.get(track) as PcmTrack;
  const groups = channelGroups(clip.tracks);
  const writer = new WavWriter(mix ? [[mix.track]] : groups.map((own) => own.map(pcmOf)), file);
  for await (const frames of clip.frames(onProgress, decoded)) {
    for (const frame of frames) {
      if (!decoded.has(frame.track)) {
        const waiting = mix ? undefined : writer.addCodes(pcmOf(frame.track), frame);
        if (waiting) await waiting;
        continue;
      }
      const sound = await decoding.decode(frame);
      if (!sound) continue;
      mix?.add(sound);
      for (const each of mix?.take(sound.timeUs) ?? [sound]) await writer.addPcm(each);
    }
  }
  for (const each of mix?.take(Infinity) ?? []) await writer.addPcm(each);
  if (mix) clip.endWith(mixed);
  await writer.end(wallClockMs);
  return writer.format.rateHz;
}

/** WAV: linear samples, each source on channels of its own, and silence wherever it sent none. */
import type { AudioFormat } from '../codecs/codec.js';
import { linearReader } from '../codecs/linear.js';
import { groupBy, largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import { lengthOf, type Span } from '../io/span.js';
import type { ByteStore } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import type { Clip, ClipTrack } from './clip.js';
import { FileWindow } from './file-window.js';

interface Layout {
  rateHz: number;
  /** The true rate of the fastest source clock. The file follows it, so that no track has to drop samples. */
  trueRateHz: number;
  channels: number;
  sampleBytes: number;
  /** Each track's first channel. */
  places: Map<ClipTrack, number>;
}

const HEAD_BYTES = 44;
const PCM_TAG = 1;
/** A source whose clock is slower than another's falls this far behind before it gets silence to catch up. */
const MAX_DRIFT_US = 30_000;

const formatOf = (track: ClipTrack): AudioFormat => track.format as AudioFormat;

/** A source that changes its codec keeps its channels. */
function layOut(tracks: readonly ClipTrack[]): Layout {
  const rates = [...new Set(tracks.map(({ nominalRateHz }) => nominalRateHz))];
  if (rates.length > 1) {
    const message = `a .wav file has one sample rate, and these streams have ${rates.join(' and ')} Hz; choose some with --streams`;
    throw new AsfrecError('UNSUPPORTED', message);
  }
  const places = new Map<ClipTrack, number>();
  let channels = 0;
  const inOrder = tracks.toSorted((a, b) => a.startUs - b.startUs);
  for (const own of groupBy(inOrder, ({ source }) => source).values()) {
    for (const track of own) places.set(track, channels);
    channels += largest(own, (track) => formatOf(track).channels);
  }
  if (channels > LIMITS.exportedTracks) {
    const message = `it has ${channels} channels and an export holds ${LIMITS.exportedTracks}; choose some with --streams`;
    throw new AsfrecError('LIMIT', message);
  }
  const sampleBytes = tracks.some((track) => formatOf(track).sampleWidth === 3) ? 3 : 2;
  const rateHz = largest(tracks, (track) => formatOf(track).sampleRateHz);
  return { rateHz, trueRateHz: largest(tracks, ({ trueRateHz }) => trueRateHz), channels, sampleBytes, places };
}

const hasRoom = (dataBytes: number): boolean => HEAD_BYTES + dataBytes < 2 ** 32;

function requireRoom(dataBytes: number): void {
  if (!hasRoom(dataBytes))
    throw new AsfrecError('LIMIT', 'a .wav file holds 4 GiB; choose less with --start, --end or --streams');
}

function head({ rateHz, channels, sampleBytes }: Layout, dataBytes: number): Buffer {
  const blockBytes = channels * sampleBytes;
  const format = new Writer()
    .u16(PCM_TAG)
    .u16(channels)
    .u32(rateHz)
    .u32(rateHz * blockBytes)
    .u16(blockBytes)
    .u16(8 * sampleBytes).written;
  const riff = new Writer().ascii('RIFF').u32(HEAD_BYTES - 8 + dataBytes + (dataBytes % 2));
  return riff.ascii('WAVEfmt ').u32(format.length).bytes(format).ascii('data').u32(dataBytes).written;
}

export async function writeWav(clip: Clip, file: ByteStore, onProgress?: (done: number) => void): Promise<void> {
  const layout = layOut(clip.tracks);
  const { trueRateHz, sampleBytes, places } = layout;
  const blockBytes = layout.channels * sampleBytes;
  const expectedBytes = (): number => (clip.durationUs * trueRateHz * blockBytes) / 1e6;
  if (!hasRoom(expectedBytes())) await clip.measure();
  requireRoom(expectedBytes());
  const data = new FileWindow(file, HEAD_BYTES);
  const sharers = groupBy(clip.tracks, (track) => places.get(track));
  const ends = new Map<ClipTrack, { block: number; timeUs: number }>();
  for await (const frames of clip.frames(onProgress)) {
    for (const { track, parts, timeUs, durationUs, isSilence } of frames) {
      const [format, place] = [formatOf(track), places.get(track) as number];
      const [blocks, wanted] = [lengthOf(parts) / format.blockBytes, Math.round((timeUs * trueRateHz) / 1e6)];
      const end = ends.get(track) ?? { block: wanted, timeUs };
      const lagUs = sharers.size > 1 ? ((wanted - end.block) * 1e6) / trueRateHz : timeUs - end.timeUs;
      const first = lagUs > MAX_DRIFT_US ? Math.max(wanted, end.block) : end.block;
      ends.set(track, { block: first + blocks, timeUs: timeUs + durationUs });
      // While a source sends another codec, this track's silence must not cover it.
      if (isSilence && (sharers.get(place)?.length ?? 0) > 1) continue;
      const [start, length] = [first * blockBytes, blocks * blockBytes];
      requireRoom(start + length);
      if (!data.covers(start, length)) await data.moveTo(start, length);
      let at = data.claim(start, length) + place * sampleBytes;
      for (const part of parts) at = interleave(part, format, layout, data.view, at);
    }
  }
  await data.flush();
  if (data.size % 2) await file.write(Buffer.of(0), HEAD_BYTES + data.size);
  await file.write(head(layout, data.size), 0);
}

/** Writes whole blocks of one track to its channels, the first of which is at `to`. Returns where the next block goes. */
function interleave(
  { bytes, start, end }: Span,
  format: AudioFormat,
  layout: Layout,
  target: DataView,
  to: number,
): number {
  const read = linearReader(format.name);
  const { channels, blockBytes } = format;
  const { sampleBytes } = layout;
  const step = layout.channels * sampleBytes;
  for (let channel = 0; channel < channels; channel++) {
    let at = to + channel * sampleBytes;
    for (let from = start + channel * (format.sampleWidth as number); from < end; from += blockBytes, at += step) {
      const sample = read(bytes, from);
      if (sampleBytes === 3) target.setUint8(at, sample);
      target.setInt16(at + sampleBytes - 2, sample >> 8, true);
    }
  }
  return to + ((end - start) / blockBytes) * step;
}

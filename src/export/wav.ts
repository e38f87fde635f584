/** WAV: linear samples, each source on channels of its own, and silence wherever it sent none. */
import type { AudioFormat } from '../codecs/codec.js';
import { linearReader } from '../codecs/linear.js';
import { groupBy, largest } from '../collections.js';
import { AsfrecError } from '../errors.js';
import type { ByteStore } from '../io/store.js';
import { Writer } from '../io/writer.js';
import { LIMITS } from '../limits.js';
import type { Clip, ClipTrack } from './clip.js';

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
const PAGE_BYTES = 1024 * 1024;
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

function requireRoom(dataBytes: number): void {
  if (HEAD_BYTES + dataBytes >= 2 ** 32)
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

/** A buffered window of the file. The tracks advance together, so the window seldom moves back. */
class Page {
  /** Where the samples so far end. */
  dataBytes = 0;
  readonly #file: ByteStore;
  #bytes: Buffer = Buffer.alloc(0);
  #start = 0;

  constructor(file: ByteStore) {
    this.#file = file;
  }

  /** A range of the data, to be changed in place. */
  async open(start: number, length: number): Promise<Buffer> {
    if (start < this.#start || start + length > this.#start + this.#bytes.length) {
      await this.flush();
      this.#start = Math.max(0, start - PAGE_BYTES / 4);
      this.#bytes = Buffer.alloc(PAGE_BYTES + length);
      const stored = Math.min(this.#bytes.length, this.dataBytes - this.#start);
      if (stored > 0) this.#bytes.set(await this.#file.read(HEAD_BYTES + this.#start, stored));
    }
    this.dataBytes = Math.max(this.dataBytes, start + length);
    return this.#bytes.subarray(start - this.#start, start - this.#start + length);
  }

  flush(): Promise<void> {
    return this.#file.write(this.#bytes.subarray(0, this.dataBytes - this.#start), HEAD_BYTES + this.#start);
  }
}

export async function writeWav(clip: Clip, file: ByteStore, onProgress?: (done: number) => void): Promise<void> {
  const layout = layOut(clip.tracks);
  const { trueRateHz, sampleBytes, places } = layout;
  const blockBytes = layout.channels * sampleBytes;
  requireRoom((clip.durationUs * trueRateHz * blockBytes) / 1e6);
  const page = new Page(file);
  const sharers = groupBy(clip.tracks, (track) => places.get(track));
  const ends = new Map<ClipTrack, { block: number; timeUs: number }>();
  for await (const { track, bytes, timeUs, durationUs, isSilence } of clip.frames(onProgress)) {
    const format = formatOf(track);
    const [blocks, wanted] = [bytes.length / format.blockBytes, Math.round((timeUs * trueRateHz) / 1e6)];
    const end = ends.get(track) ?? { block: wanted, timeUs };
    const lagUs = sharers.size > 1 ? ((wanted - end.block) * 1e6) / trueRateHz : timeUs - end.timeUs;
    const first = lagUs > MAX_DRIFT_US ? Math.max(wanted, end.block) : end.block;
    ends.set(track, { block: first + blocks, timeUs: timeUs + durationUs });
    // While a source sends another codec, this track's silence must not cover it.
    if (isSilence && (sharers.get(places.get(track))?.length ?? 0) > 1) continue;
    const target = await page.open(first * blockBytes, blocks * blockBytes);
    const [read, place] = [linearReader(format.name), (places.get(track) as number) * sampleBytes];
    for (let block = 0, sample = 0; block < blocks; block++) {
      for (let channel = 0; channel < format.channels; channel++) {
        const at = block * blockBytes + place + channel * sampleBytes;
        target.writeIntLE(read(bytes, sample++) >> (24 - 8 * sampleBytes), at, sampleBytes);
      }
    }
  }
  await page.flush();
  requireRoom(page.dataBytes);
  if (page.dataBytes % 2) await file.write(Buffer.of(0), HEAD_BYTES + page.dataBytes);
  await file.write(head(layout, page.dataBytes), 0);
}

/** Exports made in memory, and read back by Mediabunny's demuxers. */
import { ALL_FORMATS, BufferSource, EncodedPacketSink, Input } from 'mediabunny';
import { exportMedia } from '../../src/export/media.js';
import { MemoryStore } from '../../src/io/store.js';
import { Playlist } from '../../src/replay/playlist.js';
import { workspace } from './cli.js';

/** `files` are the bytes of one recording, or of its segments. */
export async function exported(files, container, choice = {}) {
  const path = workspace();
  const playlist = await Playlist.open([files].flat().map((bytes, i) => path(`${i}.asf`, bytes)));
  const output = new MemoryStore();
  await exportMedia(playlist, { container, ...choice }, output);
  return output.bytes;
}

export const wavOf = (bytes) => ({
  channels: bytes.readUInt16LE(22),
  rateHz: bytes.readUInt32LE(24),
  data: bytes.subarray(bytes.indexOf('data') + 8),
});

/** In the shape of a playable file's streams. Frames are in the order of decoding, with the times of showing. */
export async function tracksOf(bytes) {
  const tracks = [];
  for (const track of await new Input({ formats: ALL_FORMATS, source: new BufferSource(bytes) }).getTracks()) {
    const frames = [];
    for await (const { timestamp, data } of new EncodedPacketSink(track).packets())
      frames.push({ timeMs: 1000 * timestamp, data: Buffer.from(data) });
    tracks.push({ media: track.type, frames, data: Buffer.concat(frames.map(({ data }) => data)) });
  }
  return tracks;
}

/**
 * The least Matroska (RFC 9559) that carries one audio track through a pipe. Its codec is named by a WAVEFORMATEX, as
 * in the playable file, so this needs to know no codec.
 */
import type { AudioFormat } from '../../codecs/codec.js';
import { lengthOf, type Span } from '../../io/span.js';
import { Writer } from '../../io/writer.js';

const ID = {
  ebml: 0x1a45dfa3,
  docType: 0x4282,
  segment: 0x18538067,
  info: 0x1549a966,
  timestampScale: 0x2ad7b1,
  tracks: 0x1654ae6b,
  trackEntry: 0xae,
  trackNumber: 0xd7,
  trackType: 0x83,
  codecId: 0x86,
  codecPrivate: 0x63a2,
  audio: 0xe1,
  samplingFrequency: 0xb5,
  channels: 0x9f,
  cluster: 0x1f43b675,
  timestamp: 0xe7,
  simpleBlock: 0xa3,
} as const;
const UNKNOWN_SIZE = 0xff;
const AUDIO_TRACK = 2;
const NS_PER_US = 1000;
/** Track 1, the cluster's own time, and a keyframe. */
const BLOCK_HEADER = Buffer.of(0x81, 0, 0, 0x80);

function element(id: number, ...contents: Buffer[]): Buffer {
  const head = new Writer(8);
  for (let shift = 24; shift >= 0; shift -= 8) if (id >> shift) head.u8((id >> shift) & 0xff);
  const length = contents.reduce((total, each) => total + each.length, 0);
  return Buffer.concat([head.u32be(0x1000_0000 + length).written, ...contents]);
}

function unsigned(id: number, value: number): Buffer {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(value, 0, 6);
  return element(id, bytes);
}

function waveFormat(
  { tag, channels, blockBytes, sampleBits, codecData, silence }: AudioFormat,
  rateHz: number,
): Buffer {
  // Only the codecs of a constant bit rate need it, and their silence has that rate too.
  const bytesPerSecond = silence ? Math.round((silence.bytes.length * rateHz) / silence.samples) : 0;
  const format = new Writer().u16(tag).u16(channels).u32(rateHz).u32(bytesPerSecond).u16(blockBytes).u16(sampleBits);
  return format.u16(codecData.length).bytes(codecData).written;
}

export function writeAcmHeader(output: Writer, format: AudioFormat, rateHz: number): void {
  const frequency = Buffer.alloc(8);
  frequency.writeDoubleBE(rateHz);
  const track = element(
    ID.trackEntry,
    unsigned(ID.trackNumber, 1),
    unsigned(ID.trackType, AUDIO_TRACK),
    element(ID.codecId, Buffer.from('A_MS/ACM')),
    element(ID.codecPrivate, waveFormat(format, rateHz)),
    element(ID.audio, element(ID.samplingFrequency, frequency), unsigned(ID.channels, format.channels)),
  );
  output.bytes(element(ID.ebml, element(ID.docType, Buffer.from('matroska'))));
  output.u32be(ID.segment).u8(UNKNOWN_SIZE);
  output.bytes(element(ID.info, unsigned(ID.timestampScale, NS_PER_US))).bytes(element(ID.tracks, track));
}

/** In a cluster of its own. */
export function writeAcmFrame(output: Writer, parts: readonly Span[], timeUs: number): void {
  if (lengthOf(parts) === 0) return;
  const block = element(ID.simpleBlock, BLOCK_HEADER, ...parts.map(({ view }) => view));
  output.bytes(element(ID.cluster, unsigned(ID.timestamp, timeUs), block));
}

/** What a payload format provides. Any of these functions may throw `MALFORMED`, which costs just that frame. */
import type { Span } from '../io/span.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

export interface PictureSize {
  width: number;
  height: number;
}

export interface VideoFormat extends PictureSize {
  kind: 'video';
  /** As people know it: `H.264`. */
  name: string;
  fourCc: string;
  codecData: Buffer;
}

export interface AudioFormat {
  kind: 'audio';
  name: string;
  /** The WAVE format tag. */
  tag: number;
  sampleRateHz: number;
  channels: number;
  /** Every frame is a multiple of this. */
  blockBytes: number;
  sampleBits: number;
  codecData: Buffer;
  /** The shortest silence that the codec has. */
  silence: { bytes: Buffer; samples: number } | undefined;
  /** Set if frames are plain runs of samples, which may be joined: the bytes of a big-endian sample, or 1. */
  sampleWidth?: 1 | 2 | 3;
}

/** Room for this much is set aside in a file's header. */
export const MAX_CODEC_DATA_BYTES = 128;

export type MediaFormat = VideoFormat | AudioFormat;

/** Flags for what a video payload reveals about its frame. */
export const TRAIT = {
  /** It may be the first packet of a frame. */
  start: 1,
  /** It has a sequence's parameters. */
  setup: 2,
  /** A picture's data begins in it. */
  picture: 4,
  /** The picture is intra-coded, though later pictures may still refer to earlier ones. */
  intra: 8,
  /** Decoding can start with this frame. */
  key: 16,
  /** It has parameters that later frames rely on, of the sequence or of pictures. */
  parameters: 32,
} as const;

/**
 * Takes the traits of a whole frame. An intra picture that follows repeated sequence parameters counts as a keyframe,
 * since the sender means it as a random access point.
 */
export function isKeyframe(traits: number): boolean {
  return (traits & TRAIT.key) !== 0 || ((traits & TRAIT.setup) !== 0 && (traits & TRAIT.intra) !== 0);
}

export interface Picture {
  parts: Span[];
  /** Set on keyframes, and only on those that can be decoded with what is known. */
  format: VideoFormat | undefined;
}

export interface VideoDepacketizer {
  /** Takes all of a frame's payloads, in order and none empty. Most hold one picture. */
  assemble(payloads: readonly Span[]): Picture[];
  /** Takes what is left of a frame that lost packets, for the parameters in it. */
  salvage?(payloads: readonly Span[]): void;
  /** The parameters that it knows, as `a=fmtp` would give them. */
  parameters?(): Record<string, string>;
  /** The same parameters, as RTP payloads. */
  parameterPayloads?(): Buffer[];
}

export interface VideoCodec {
  kind: 'video';
  traitsOf(payload: Span): number;
  /** A string says why a stream of this format cannot be translated. */
  open(format: PayloadFormat): VideoDepacketizer | string;
}

export interface Sound {
  parts: Span[];
  format: AudioFormat;
  samples: number;
  /** From the timestamp of the packet that completed it. */
  offsetSamples: number;
}

export interface AudioPacket {
  payload: Span;
  timestamp: number;
  marker: boolean;
  /** A packet is missing just before it. */
  afterLoss: boolean;
}

export interface AudioDepacketizer {
  /** For a plain run of samples, whose length alone says how long it lasts. The first pass then needs no `push`. */
  durationUsOfBytes?(length: number): number;
  /** The frames that this packet completes. */
  push(packet: AudioPacket): Sound[];
  /** Returns the frames that are still held back at the end of the stream. */
  end?(): Sound[];
  /**
   * How long a payload lasts. Only a depacketizer that holds frames back needs it, since its output does not show this.
   */
  durationUs?(payload: Span): number;
}

export interface AudioCodec {
  kind: 'audio';
  /** A string says why a stream of this format cannot be translated. */
  open(format: PayloadFormat): AudioDepacketizer | string;
}

export type Codec = VideoCodec | AudioCodec;

export function videoFormat(
  name: string,
  fourCc: string,
  size: PictureSize | undefined,
  codecData: Buffer = Buffer.alloc(0),
): VideoFormat | undefined {
  const isSane = size && [size.width, size.height].every((side) => side >= 1 && side <= 65_536);
  return isSane ? { kind: 'video', name, fourCc, ...size, codecData } : undefined;
}

/** Which streams become frames, and why the others do not. */

import { LOOKS_RANDOM, type RtpStream } from '../asf-mapping/streams.js';
import type { AudioDepacketizer, Sound, VideoCodec, VideoDepacketizer } from '../codecs/codec.js';
import { codecOf } from '../codecs/table.js';
import { MALFORMED } from '../io/span.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';
import type { MediaPacket } from './packet.js';

const NOT_MEDIA: Record<string, string> = {
  'TELEPHONE-EVENT': 'its digits are markers',
  RED: 'nothing describes the payload type inside its RED',
  RTX: 'retransmissions are used only for repair',
  ULPFEC: 'parity is used only for repair',
  CN: 'comfort noise is played as silence',
  '': 'nothing describes its payload type',
};

export type StreamKind = Pick<RtpStream, 'format' | 'encrypted' | 'contributor' | 'looksRandom'>;

export type Opened =
  | { kind: 'audio'; depacketizer: AudioDepacketizer }
  | { kind: 'video'; depacketizer: VideoDepacketizer; codec: VideoCodec }
  | { kind: 'refused'; reason: string };

export function openDepacketizer({ format, encrypted, contributor, looksRandom }: StreamKind): Opened {
  const refused = (reason: string): Opened => ({ kind: 'refused', reason });
  if (encrypted) return refused('it is encrypted');
  if (contributor) return refused("it is a copy of a mixer's stream");
  const codec = codecOf(format);
  if (!codec) return refused(NOT_MEDIA[format.encoding] ?? `${format.encoding} is not translated`);
  if (codec.kind === 'video') {
    const depacketizer = codec.open(format);
    return typeof depacketizer === 'string' ? refused(depacketizer) : { kind: 'video', depacketizer, codec };
  }
  if (looksRandom) return refused('it would play as noise');
  const depacketizer = codec.open(format);
  return typeof depacketizer === 'string' ? refused(depacketizer) : { kind: 'audio', depacketizer };
}

/** Why a stream cannot be translated, as far as its description shows. */
export function refusalOf(stream: StreamKind & { refusal?: string }): string | undefined {
  if (stream.refusal) return stream.refusal;
  // A transport stream has no depacketizer of its own: its elementary streams become the frames.
  if (isTransportFormat(stream.format) && !stream.encrypted && !stream.contributor) return undefined;
  const opened = openDepacketizer(stream);
  return opened.kind === 'refused' ? withEvidence(opened.reason, stream) : undefined;
}

/** Adds what the stream's packets have shown. */
export function withEvidence(reason: string, { looksRandom }: StreamKind): string {
  return looksRandom ? `${reason}; ${LOOKS_RANDOM}` : reason;
}

/** The frames that a packet completes. Undefined if it is malformed. */
export function soundsOf(
  depacketizer: AudioDepacketizer,
  { payload, timestamp, marker }: MediaPacket,
  afterLoss: boolean,
): Sound[] | undefined {
  try {
    return depacketizer.push({ payload, timestamp, marker, afterLoss });
  } catch (error) {
    if (error !== MALFORMED) throw error;
    return undefined;
  }
}

/** How long the samples of a packet last, given the frames that it has completed. */
export function durationOf(
  depacketizer: AudioDepacketizer,
  { payload }: MediaPacket,
  sounds: readonly Sound[],
): number {
  if (depacketizer.durationUs) return depacketizer.durationUs(payload);
  let durationUs = 0;
  for (const { samples, format } of sounds) durationUs += (samples * 1e6) / format.sampleRateHz;
  return durationUs;
}

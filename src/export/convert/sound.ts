/** Decoded audio, as the writers get it. */
import type { Pcm } from '../../audio/decoder.js';
import type { PcmFormat } from '../../audio/encoder.js';

/** A track's samples, or those of the mix. */
export interface PcmTrack extends PcmFormat {
  /** The rate that the sender declared, and how many samples it really has in a second. */
  nominalRateHz: number;
  trueRateHz: number;
}

export interface PcmFrame {
  track: PcmTrack;
  /** Borrowed until the next frame is decoded. */
  pcm: Pcm;
  /** From the start of the clip. */
  timeUs: number;
  durationUs: number;
  isSilence: boolean;
}

export const samplesIn = (pcm: Pcm): number => pcm[0]?.length ?? 0;

export const silence = (channels: number, samples: number): Pcm =>
  Array<Float32Array>(channels).fill(new Float32Array(samples));

/** Cuts a frame to the sample at time zero and at `endUs`. Undefined if nothing is left. */
export function cut(frame: PcmFrame, endUs: number): PcmFrame | undefined {
  const length = samplesIn(frame.pcm);
  const sampleUs = frame.durationUs / length;
  const from = Math.max(0, Math.round(-frame.timeUs / sampleUs));
  const to = Math.min(length, Math.round((endUs - frame.timeUs) / sampleUs));
  if (!(from < to)) return undefined;
  const pcm = to - from < length ? frame.pcm.map((samples) => samples.subarray(from, to)) : frame.pcm;
  return { ...frame, pcm, timeUs: Math.max(0, frame.timeUs + from * sampleUs), durationUs: (to - from) * sampleUs };
}

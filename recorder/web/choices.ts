/** What there is to save in a recording, and how this browser can play it. */
import type { Container } from '../../src/export/containers.js';
import type { Offer } from '../../src/hls/presentation.js';
import type { StreamReport } from '../../src/inspect/report.js';
import type { DetailedReport } from '../http/reader-worker.js';

export interface Download {
  container: Container;
  streams: StreamReport[];
}

/** For `canPlayType`. A browser that has a codec at all has these profiles of it. */
const VIDEO: Record<string, [Container, codec: string]> = {
  H264: ['mp4', 'avc1.42e01e'],
  H265: ['mp4', 'hvc1.1.6.L93.B0'],
  VP8: ['webm', 'vp8'],
  VP9: ['webm', 'vp09.00.10.08'],
  AV1: ['webm', 'av01.0.04M.08'],
};
const AUDIO: Record<string, string> = { MPA: 'mp3', 'MPEG4-GENERIC': 'mp4a.40.2', 'MP4A-LATM': 'mp4a.40.2' };

const probe = document.createElement('video');

/** An iPhone has only the managed kind, or none. */
export const mediaSource: typeof MediaSource | undefined =
  globalThis.MediaSource ?? Reflect.get(globalThis, 'ManagedMediaSource');

export function playsAsHls({ refusal, video, audio }: Offer): boolean {
  const has = (type: string): boolean => mediaSource?.isTypeSupported(type) ?? probe.canPlayType(type) !== '';
  return (
    refusal === null &&
    (mediaSource !== undefined || has('application/vnd.apple.mpegurl')) &&
    (!video || has(`video/mp4; codecs="${video.codec}"`)) &&
    (!audio || has(`audio/mp4; codecs="${audio.codec}"`))
  );
}

/** The container in which this browser plays a video encoding, if it does. */
export function containerFor(encoding: string): Container | undefined {
  const [container, codec] = VIDEO[encoding] ?? [];
  return container && probe.canPlayType(`video/${container}; codecs="${codec}"`) ? container : undefined;
}

/** A lone track that MP4 holds as it is needs no decoder on the server. */
export function soundContainerFor(voices: Offer['streams']): Container {
  const codec = voices.length === 1 && AUDIO[voices[0]?.encoding ?? ''];
  return codec && probe.canPlayType(`audio/mp4; codecs="${codec}"`) ? 'mp4' : 'wav';
}

/** Every container takes audio, but of a recording with video only WAV is offered for the sound alone. */
export function downloadsOf(report: DetailedReport): Download[] {
  const all = (Object.entries(report.exports) as [Container, number[]][]).map(([container, numbers]) => ({
    container,
    streams: report.streams.filter(({ number }) => numbers.includes(number)),
  }));
  const hasVideo = ({ streams }: Download): boolean => streams.some(({ media }) => media === 'video');
  return all.filter(
    (each) => each.streams.length > 0 && (each.container === 'wav' || hasVideo(each) || !all.some(hasVideo)),
  );
}

import { type PlayableHeader, streamsOf } from '../asf/playable/header.js';
import { audioOf } from '../asf/playable/media-types.js';
import { readMixTags } from '../mix/tags.js';
import type { MixReport } from './report.js';

/** By WAVE format tag. */
const CODECS: Record<number, string> = { 1: 'L16', 6: 'PCMA', 7: 'PCMU' };

export function reportMix(header: PlayableHeader): MixReport | undefined {
  const tags = readMixTags(header);
  const declared = tags && streamsOf(header).find(({ number }) => number === tags.stream);
  const audio = declared && audioOf(declared.properties);
  if (!tags || !audio) return undefined;
  const { stream, ...voices } = tags;
  const { tag, sampleRateHz, channels } = audio;
  return { playsAs: stream, codec: CODECS[tag] ?? 'unknown', sampleRateHz, channels, ...voices };
}

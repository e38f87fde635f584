/** What an export says about the audio that it did not copy. */
import { isLinear } from '../../codecs/linear.js';
import { groupBy } from '../../collections.js';
import type { MixChoice } from '../../mix/plan.js';
import { counted } from '../../text.js';
import type { ClipTrack } from '../clip.js';
import { CONVERTS_TO, type MediaContainer, type Soundtrack } from './plan.js';

const MAX_NAMED_STREAMS = 20;

/** `stream 1`, or `streams 1, 2`. */
export function streamsNamed(numbers: readonly number[]): string {
  const all = [...new Set(numbers)].sort((a, b) => a - b);
  const more = all.length > MAX_NAMED_STREAMS ? ` and ${all.length - MAX_NAMED_STREAMS} more` : '';
  return `${all.length === 1 ? 'stream' : 'streams'} ${all.slice(0, MAX_NAMED_STREAMS).join(', ')}${more}`;
}

const streamsOf = (tracks: Iterable<ClipTrack>): string => streamsNamed([...tracks].map(({ stream }) => stream));

/** `wavRateHz` is given for a WAV. */
export function notesOf(soundtrack: Soundtrack, container: MediaContainer, wavRateHz?: number): string[] {
  const { clip, decoding, converted, mixed, mix } = soundtrack;
  const written = mix && container === 'wav' ? [] : clip.tracks;
  const nominalHz = (track: ClipTrack): number => decoding.pcmTrack(track)?.nominalRateHz ?? track.nominalRateHz;
  const changeOf = (track: ClipTrack): string => {
    const { name } = track.format;
    if (wavRateHz && written.some((other) => nominalHz(other) > nominalHz(track)))
      return `converted to PCM, and resampled from ${nominalHz(track)} to ${wavRateHz} Hz`;
    if (converted.has(track) && container === 'webm') return 'converted to Opus, which is lossy';
    if (converted.has(track) && !(container === 'wav' && /^L\d+$/.test(name)))
      return `converted to ${CONVERTS_TO[container]}, without loss`;
    return /^PCM[UA]$/.test(name) ? 'converted to PCM, without loss' : '';
  };
  const changed = groupBy(written.filter(changeOf), (track) => `${track.format.name} ${changeOf(track)}`);
  const notes = [...changed.values()].map((tracks) => {
    const [first] = tracks as [ClipTrack];
    return `${first.format.name} (${streamsOf(tracks)}) is ${changeOf(first)}`;
  });
  for (const parts of groupBy(container === 'wav' ? [] : written, ({ number }) => number).values()) {
    if (parts.length > 1)
      notes.push(
        `AAC (${streamsOf(parts)}) changes its rate or channels, and is split into ${counted(parts.length, 'track')}`,
      );
  }
  const place = container === 'wav' ? 'the file' : `the first audio track, in ${CONVERTS_TO[container]},`;
  return mix ? [`${place} is the mix of ${streamsOf(mixed)}`, ...notes] : notes;
}

/** What plays in the clip, and is not in the file or in its mix. */
export function warningsOf({ clip, mixed }: Soundtrack, container: MediaContainer, choice: MixChoice): string[] {
  const warnings: string[] = [];
  if (clip.videoLeftOut.size > 0)
    warnings.push(`the video of ${streamsNamed([...clip.videoLeftOut])} is left out, since .wav cannot hold it`);
  const unmixed = clip.tracks.filter((track) => track.format.kind === 'audio' && !mixed.has(track));
  if (choice === 'none' || unmixed.length === 0) return warnings;
  const advice = choice === 'auto' ? '; "--mix all" takes every codec and session' : '';
  const codecs =
    choice === 'auto' && unmixed.some(({ format }) => !isLinear(format.name)) ? ' in the codecs of "--mix auto"' : '';
  if (mixed.size > 0)
    warnings.push(`the ${container === 'wav' ? 'file' : 'mix'} leaves out ${streamsOf(unmixed)}${advice}`);
  else warnings.push(`there is no mix, since no two voices belong together${codecs}${advice}`);
  return warnings;
}

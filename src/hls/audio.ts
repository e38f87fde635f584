/** The audio rendition: a lone track of AAC or Opus as it came, or the mix of all voices as FLAC. */
import { type AudioCodec, EncodedAudioPacketSource, EncodedPacket } from 'mediabunny';
import { flacFrames, streamHeader } from '../audio/flac.js';
import type { AudioFormat } from '../codecs/codec.js';
import { clamp } from '../collections.js';
import { AUDIO_FRAMINGS, audioConfig, type Framing } from '../export/framing.js';
import { join } from '../io/span.js';
import { asBuffer } from '../io/writer.js';
import { type Anchor, anchorAt, type Located, locate } from './anchor.js';
import { fragment, initSection, type Sample, ticksAt } from './fmp4.js';
import type { FrameSource } from './frame-source.js';
import { type MixLayout, mixVoices } from './mix.js';
import { Cuts, easing, type Rendition, type Segment } from './rendition.js';
import type { Voice } from './window.js';

/** A segment's voices, and the cuts at its ends. */
export interface AudioSpan {
  voices: Voice[];
  fromUs: number;
  toUs: number;
  start: readonly Anchor[];
  end: readonly Anchor[];
}

type AudioConfig = ReturnType<typeof audioConfig>;

interface Coding {
  codec: AudioCodec;
  config: AudioConfig;
  arrange(voices: Voice[]): Voice[];
  encode(span: AudioSpan): Promise<{ samples: Sample[]; endTicks: number }>;
}

/** How far the first and last segments may reach beyond the recording's Send Times. */
const MAX_OVERHANG_US = 30e6;

const anchorsAt = (voices: readonly Voice[], timeMs: number): Anchor[] =>
  voices.flatMap((voice) => anchorAt(voice, 1000 * timeMs) ?? []);

export async function audioRendition(source: FrameSource, coding: Coding): Promise<Rendition> {
  const { codec, config, arrange, encode } = coding;
  const track = new EncodedAudioPacketSource(codec);
  const init = await initSection(
    (output) => output.addAudioTrack(track),
    () => track.add(new EncodedPacket(Buffer.of(0), 'key', 0, 1), { decoderConfig: config }),
  );
  const cuts = new Cuts<Anchor[]>();
  async function make(segment: Segment): Promise<Buffer> {
    const { fromMs, toMs, isLast } = segment;
    const start = await cuts.before(segment, async (period) => anchorsAt(arrange(await source.voices(period)), fromMs));
    const voices = arrange(await source.voices(segment));
    let [fromUs, toUs] = [1000 * fromMs, 1000 * toMs];
    // Sound may begin a little before the recording's first packet arrived, and end a little after its last.
    for (const { sounds } of voices) {
      const [first, last] = [sounds[0], sounds.at(-1)];
      if (first && !start && fromMs === 0) fromUs = clamp(first.timeUs, -MAX_OVERHANG_US, fromUs);
      if (last && isLast) toUs = clamp(last.timeUs + last.durationUs, toUs, 1000 * toMs + MAX_OVERHANG_US);
    }
    const end = isLast ? [] : cuts.keep(toMs, anchorsAt(voices, toMs));
    const { samples, endTicks } = await encode({ voices, fromUs, toUs, start: start ?? [], end });
    return fragment(segment.number, samples, endTicks);
  }
  return { codec: config.codec, init, make };
}

/** FLAC has no priming and no overlap between frames, so segments that are encoded apart join without a seam. */
export function mixed(layout: MixLayout): Coding {
  const { rateHz, channels } = layout;
  const format = { rateHz, channels, bits: 16 } as const;
  return {
    codec: 'flac',
    config: {
      codec: 'flac',
      sampleRate: rateHz,
      numberOfChannels: channels,
      description: streamHeader(format, true),
    },
    arrange: (voices) => voices,
    async encode(span) {
      const pcm = await mixVoices(span, layout);
      const startTicks = ticksAt(span.fromUs, rateHz);
      const samples = flacFrames(format, pcm, startTicks).map(({ bytes, position }) => ({
        bytes: asBuffer(bytes),
        key: true,
        ticks: position,
      }));
      return { samples, endTicks: startTicks + (pcm[0]?.length ?? 0) };
    },
  };
}

export function copied(format: AudioFormat): Coding {
  const framing = AUDIO_FRAMINGS[format.name] as Framing<AudioCodec>;
  return {
    codec: framing.codec,
    config: audioConfig(framing, format),
    arrange(voices) {
      const alike = voices.filter((voice) => voice.format.codecData.equals(format.codecData));
      const sounds = alike.flatMap((voice) => voice.sounds.filter(({ isSilence }) => !isSilence));
      return [{ format, streams: [], keys: [''], sounds: sounds.sort((a, b) => a.timeUs - b.timeUs) }];
    },
    encode: async (span) => copy(span),
  };
}

/** Frames cannot be split, so a cut falls after the one that spans its time. Gaps are filled with the codec's silence. */
function copy({ voices, fromUs, toUs, start, end }: AudioSpan): { samples: Sample[]; endTicks: number } {
  const voice = voices[0] as Voice;
  const { silence, sampleRateHz } = voice.format;
  const unitUs = ((silence?.samples ?? 1) * 1e6) / sampleRateHz;
  const cutOf = (anchor: Located | undefined, timeUs: number): { index: number; timeUs: number; shiftUs: number } => {
    // Cuts in silence lie on one grid, so that rounding to whole frames of it does not add up.
    const gridUs = Math.ceil(timeUs / unitUs) * unitUs;
    if (!anchor) return { index: 0, timeUs: gridUs, shiftUs: 0 };
    const shiftUs = anchor.timeUs - (voice.sounds[anchor.index]?.timeUs ?? 0);
    const endUs = anchor.timeUs + anchor.durationUs;
    if (anchor.timeUs >= timeUs) return { index: anchor.index, timeUs: Math.min(gridUs, anchor.timeUs), shiftUs };
    return { index: anchor.index + 1, timeUs: endUs >= timeUs - unitUs ? endUs : gridUs, shiftUs };
  };
  const from = cutOf(locate(voice, start, fromUs, toUs - fromUs), fromUs);
  const to = cutOf(locate(voice, end, toUs, toUs - fromUs), toUs);
  const ease = easing(from.timeUs - from.shiftUs, to.timeUs, from.shiftUs);
  const samples: Sample[] = [];
  let endUs = from.timeUs;
  const add = (bytes: Buffer, timeUs: number): void => {
    samples.push({ bytes, key: true, ticks: ticksAt(samples.length > 0 ? timeUs : from.timeUs, sampleRateHz) });
  };
  const fillUntil = (timeUs: number): void => {
    const count = Math.round((timeUs - endUs) / unitUs);
    for (let i = 0; silence && i < count; i++) add(silence.bytes, endUs + (i * (timeUs - endUs)) / count);
  };
  for (const { parts, timeUs, durationUs } of voice.sounds.slice(from.index, to.index)) {
    fillUntil(ease(timeUs));
    add(join(parts), ease(timeUs));
    endUs = ease(timeUs + durationUs);
  }
  fillUntil(to.timeUs);
  return { samples, endTicks: ticksAt(to.timeUs, sampleRateHz) };
}

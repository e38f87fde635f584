/**
 * After its configuration changes in band, an AAC track's frames have ADTS headers. MP4 and Matroska hold bare frames
 * of one configuration, so each configuration is exported as a track of its own.
 */
import { adtsSettings, configOfAdts } from '../codecs/aac-adts.js';
import { readAacConfig } from '../codecs/aac-config.js';
import type { AudioFormat, MediaFormat } from '../codecs/codec.js';
import { entry } from '../collections.js';
import type { Frame, Track } from '../frames/track.js';
import { BitReader } from '../io/bits.js';
import { Span } from '../io/span.js';

const HEADER = { bytes: 7, sync: 0xfff1 } as const;

/** A frame has a configuration that the search for tracks did not reach. */
export class UnseenConfig extends Error {}

export interface BareFrame {
  /** The same for all frames of one track and one configuration. */
  key: number | string;
  format: MediaFormat;
  parts: Span[];
}

/** Follows the tracks through one pass. */
export class AacConfigs {
  readonly #formats = new Map<number, AudioFormat>();
  readonly #current = new Map<Track, AudioFormat>();

  /** Undefined unless it is a frame of AAC whose configuration has changed. */
  bare({ track, parts, isSilence }: Frame): BareFrame | undefined {
    const first = track.format;
    if (first.kind !== 'audio' || first.name !== 'AAC') return undefined;
    const [header] = parts as [Span];
    const hasHeader = parts.length > 1 && header.length === HEADER.bytes && header.u16(0) === HEADER.sync;
    if (hasHeader) this.#current.set(track, this.#formatOf(adtsSettings(header), first.channels));
    const format = this.#current.get(track);
    if (!format) return undefined;
    const silence = isSilence && format.silence ? [new Span(format.silence.bytes)] : undefined;
    const bare = silence ?? (hasHeader ? parts.slice(1) : parts);
    if (format.sampleRateHz === first.sampleRateHz && format.channels === first.channels)
      return { key: track.number, format: first, parts: bare };
    return { key: `${track.number} ${format.sampleRateHz} ${format.channels}`, format, parts: bare };
  }

  #formatOf(settings: number, channels: number): AudioFormat {
    return entry(this.#formats, settings, () => {
      const config = configOfAdts(settings);
      return readAacConfig(new BitReader(config), channels, config).format;
    });
  }
}

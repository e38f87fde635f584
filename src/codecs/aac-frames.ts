/** The frames of an AAC stream whose configuration may come, or change, in band. */
import { lengthOf, type Span } from '../io/span.js';
import { adtsHeader } from './aac-adts.js';
import type { AacConfig } from './aac-config.js';
import type { Sound } from './codec.js';

export class AacFrames {
  #config: AacConfig;
  /** A track has the first frame's configuration. After a change each frame must tell the decoder its own. */
  #state: 'empty' | 'steady' | 'changed' = 'empty';

  constructor(config: AacConfig) {
    this.#config = config;
  }

  get config(): AacConfig {
    return this.#config;
  }

  /** Where the rate and the channels are the same the known one stays, since an ADTS header says less. */
  configure(config: AacConfig): void {
    const [known, { format }] = [this.#config.format, config];
    if (format.sampleRateHz === known.sampleRateHz && format.channels === known.channels) return;
    this.#config = config;
    if (this.#state === 'steady') this.#state = 'changed';
  }

  /** `index` is the frame's place in its packet. */
  sound(frame: Span[], index: number): Sound {
    const { format, frameSamples } = this.#config;
    if (this.#state === 'empty') this.#state = 'steady';
    const header = this.#state === 'changed' ? adtsHeader(format.codecData, lengthOf(frame)) : undefined;
    return {
      parts: header ? [header, ...frame] : frame,
      format,
      samples: frameSamples,
      offsetSamples: index * frameSamples,
    };
  }
}

/** Decides each stream's format from what the user gives, what the recording says and what the packets show. */
import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import { type Description, descriptionOf, redescribe } from '../../asf-mapping/redescribe.js';
import { storedOffers } from '../../asf-mapping/repair-record.js';
import type { RtpStream } from '../../asf-mapping/streams.js';
import { codecOf } from '../../codecs/table.js';
import { entry, groupBy } from '../../collections.js';
import {
  type GivenFormat,
  type Overrides,
  overlaid,
  payloadFormats,
  sdpFormats,
  suitsMedia,
} from '../../recognition/given.js';
import { isNoise, suggest } from '../../recognition/hints.js';
import { insideRed, isSameCodec, looksLike, recognise } from '../../recognition/recognise.js';
import { Sample } from '../../recognition/sample.js';
import { formatIn, type RepairOffer } from '../../repair/offer.js';
import { defaultFormat, formatName, GUESSED, type PayloadFormat } from '../../sdp/payload-format.js';
import { guessFormats } from './guesses.js';
import { isMedia, type Sampler } from './sampler.js';

export interface Described {
  /** The numbers of the streams that are now read differently. */
  changed: Set<number>;
  /** About values of `--payload` that fit no stream. */
  warnings: string[];
}

/** Writes its decisions into `metadata`. */
export function describeStreams(metadata: RecordingMetadata, sampler: Sampler, overrides: Overrides): Described {
  return new Describer(metadata, sampler, overrides).run();
}

/** An SDP with the wrong name may still have the right parameter sets, and a segment has those of the one before. */
function withSetsOf(stated: PayloadFormat, guess: PayloadFormat): PayloadFormat {
  const sets = stated.parameters
    .replaceAll(GUESSED, '')
    .split(';')
    .filter((pair) => /^\s*sprop-/i.test(pair));
  return { ...guess, parameters: [guess.parameters, ...sets].filter(Boolean).join(';') };
}

class Describer {
  readonly #metadata: RecordingMetadata;
  readonly #ports: number[];
  readonly #offers: Map<number, RepairOffer>;
  readonly #byType: Map<number, RtpStream[]>;
  readonly #samples: Map<number, Sample>;
  readonly #guesses: Map<number, PayloadFormat>;
  /** In the order of precedence: `--payload` now, an SDP now, and `--payload` at the time of recording. */
  readonly #given: GivenFormat[];
  readonly #inSdp: GivenFormat[];
  readonly #stored: GivenFormat[];
  /** By session: the formats inside RED, which have no stream of their own. */
  readonly #inner = new Map<number, PayloadFormat[]>();

  constructor(metadata: RecordingMetadata, sampler: Sampler, { payload, description }: Overrides) {
    const streams = metadata.rtpStreams;
    this.#metadata = metadata;
    this.#ports = metadata.sessions.map(({ rtp }) => rtp.port);
    this.#offers = storedOffers(metadata);
    this.#byType = groupBy(streams, ({ format }) => format.payloadType);
    this.#given = payloadFormats(payload);
    this.#inSdp = sdpFormats(description);
    this.#stored = payloadFormats(metadata.ownList('payload'));
    this.#samples = new Map(streams.map(({ number }) => [number, new Sample(sampler.packetsOf(number))]));
    this.#guesses = guessFormats(streams, this.#samples, sampler, (session, type) => this.#offered(session, type));
  }

  run(): Described {
    const descriptions = new Map<number, Description>();
    for (const stream of this.#metadata.rtpStreams) {
      const description = this.#checked(stream, this.#stated(stream));
      const isRed = description.format.encoding === 'RED';
      descriptions.set(stream.number, isRed ? this.#withInside(stream, description) : description);
    }
    const warnings = this.#given
      .filter((given) => !this.#isUsed(given))
      .map(({ port, format }) => {
        const where = port === undefined ? '' : ` on port ${port}`;
        return `--payload names payload type ${format.payloadType}${where}, which no stream has`;
      });
    return { changed: redescribe(this.#metadata, descriptions, this.#inner), warnings };
  }

  #isUsed({ port, format: { payloadType } }: GivenFormat): boolean {
    const isInside = [...this.#inner.values()].flat().some((format) => format.payloadType === payloadType);
    const streams = this.#byType.get(payloadType) ?? [];
    return isInside || streams.some(({ session }) => port === undefined || port === this.#ports[session]);
  }

  #offered(session: number, payloadType: number): PayloadFormat {
    const offer = this.#offers.get(session);
    return offer ? formatIn(offer, payloadType) : defaultFormat(payloadType, 'application');
  }

  #mediaOf({ number, format }: RtpStream): string {
    return (this.#guesses.get(number) ?? format).media;
  }

  /** The last entry for the stream's port, or else for its kind of media. An SDP may be written for other ports. */
  #choose(list: readonly GivenFormat[], stream: RtpStream, payloadType: number): PayloadFormat | undefined {
    const ofType = list.filter(({ format }) => format.payloadType === payloadType);
    const open = ofType.filter(
      ({ port }) => port === undefined || (list === this.#inSdp && !this.#ports.includes(port)),
    );
    const suits = (format: PayloadFormat, each: RtpStream): boolean => suitsMedia(format, this.#mediaOf(each));
    const chosen =
      ofType.findLast(({ port }) => port === this.#ports[stream.session]) ??
      open.findLast(({ format }) => suits(format, stream)) ??
      open.findLast(({ format }) => !this.#byType.get(payloadType)?.some((each) => suits(format, each)));
    return chosen?.format;
  }

  #override(stream: RtpStream, old: PayloadFormat): Description | undefined {
    for (const list of [this.#given, this.#inSdp, this.#stored]) {
      const format = this.#choose(list, stream, old.payloadType);
      if (format) return list === this.#inSdp ? { format } : { format: overlaid(old, format), basis: 'given' };
    }
    return undefined;
  }

  #stated(stream: RtpStream): Description {
    return this.#override(stream, stream.format) ?? descriptionOf(this.#metadata, stream);
  }

  /** The packets overrule an SDP whose codec yields no frame, but never `--payload`. */
  #checked(stream: RtpStream, stated: Description): Description {
    const { format, basis } = stated;
    const sample = this.#samples.get(stream.number) as Sample;
    const guess = this.#guesses.get(stream.number);
    if (!format.encoding) {
      if (guess) return { format: withSetsOf(format, guess), basis: 'guessed' };
      return {
        format,
        basis: 'unknown',
        hint: this.#hint(stream, format.payloadType, sample),
        looksRandom: isNoise(sample),
      };
    }
    if (!isMedia(format) || sample.packets.length === 0 || sample.yieldsFrames(format)) return stated;
    if (sample.hasSrtpTags(format)) return { ...stated, looksRandom: basis !== 'given' };
    if (!guess) return { ...stated, looksRandom: codecOf(format) && isNoise(sample) };
    if (isSameCodec(guess, format)) return stated;
    // The sample may lie between two keyframes.
    if (codecOf(format)?.kind === 'video' && !sample.yieldsFrames(guess) && looksLike(sample, format)) return stated;
    if (basis === 'given') {
      const value = [formatName(guess), guess.parameters].filter(Boolean).join(';');
      return {
        ...stated,
        hint: `it looks like ${guess.encoding}; try ${this.#flag(stream, guess.payloadType, value)}`,
      };
    }
    return { format: withSetsOf(format, guess), basis: 'guessed', overruled: formatName(format) };
  }

  #withInside(stream: RtpStream, description: Description): Description {
    const formats = entry(this.#inner, stream.session, (): PayloadFormat[] => []);
    const guessed = new Map(description.guessedInside);
    let hint: string | undefined;
    for (const [type, sample] of insideRed(this.#samples.get(stream.number) as Sample)) {
      const offered = this.#offered(stream.session, type);
      const given = this.#override(stream, offered)?.format;
      const guess = given || offered.encoding ? undefined : recognise(sample, type);
      const format = given ?? guess;
      if (format) formats.push(format);
      else if (!offered.encoding) hint ??= this.#hint(stream, type, sample);
      if (given) guessed.delete(type);
      if (guess) guessed.set(type, formatName(guess));
    }
    return { ...description, guessedInside: [...guessed], hint };
  }

  #hint(stream: RtpStream, payloadType: number, sample: Sample): string | undefined {
    const suggestion = suggest(sample);
    if (!suggestion) return undefined;
    const flags = suggestion.formats.map((value) => this.#flag(stream, payloadType, value));
    return `it looks like ${suggestion.kind}; try ${flags.join(' or ')}`;
  }

  /** As it is typed in a shell. It names the port if another session has the payload type too. */
  #flag({ session }: RtpStream, payloadType: number, value: string): string {
    const isShared = this.#byType.get(payloadType)?.some((other) => other.session !== session);
    const word = `${isShared ? `${this.#ports[session]}:` : ''}${payloadType}=${value}`;
    return `--payload ${word.includes(';') ? `'${word}'` : word}`;
  }
}

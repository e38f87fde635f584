/** What the packets of a recording's streams look like, each judged alone and then beside the others. */
import type { RtpStream } from '../../asf-mapping/streams.js';
import { groupBy } from '../../collections.js';
import { admits, recognise, recogniseRed } from '../../recognition/recognise.js';
import type { Sample } from '../../recognition/sample.js';
import { isMatrixParity, matrixFormat } from '../../repair/matrix-fec.js';
import { sourceKey } from '../../rtp/packet.js';
import type { PayloadFormat } from '../../sdp/payload-format.js';
import type { Sampler } from './sampler.js';

function recogniseParity({ packets }: Sample, { payloadType, encoding }: PayloadFormat): PayloadFormat | undefined {
  const isParity = !encoding && packets.length > 0 && packets.every(({ payload }) => isMatrixParity(payload));
  return isParity ? matrixFormat(payloadType) : undefined;
}

/** By stream number. `describedAs` gives what a session says of a payload type. */
export function guessFormats(
  streams: readonly RtpStream[],
  samples: ReadonlyMap<number, Sample>,
  sampler: Sampler,
  describedAs: (session: number, payloadType: number) => PayloadFormat,
): Map<number, PayloadFormat> {
  const guesses = new Map<number, PayloadFormat>();
  const knownFormat = ({ number, format }: RtpStream): PayloadFormat => guesses.get(number) ?? format;
  const unknown = (): RtpStream[] => streams.filter((stream) => !stream.encrypted && !knownFormat(stream).encoding);

  for (const { number, session, format } of streams) {
    const sample = samples.get(number) as Sample;
    const guess =
      recogniseParity(sample, format) ??
      recogniseRed(sample, format.payloadType, (type) => describedAs(session, type)) ??
      recognise(sample, format.payloadType);
    if (guess) guesses.set(number, guess);
  }

  const byNumber = new Map(streams.map((stream) => [stream.number, stream]));
  for (const { number, format } of unknown()) {
    const original = byNumber.get(sampler.retransmissions.originalOf(number, sampler.packetsOf(number).length) ?? 0);
    if (!original || original.encrypted || !knownFormat(original).encoding) continue;
    const { media, clockRateHz, payloadType } = knownFormat(original);
    guesses.set(number, { ...format, media, encoding: 'RTX', clockRateHz, parameters: `apt=${payloadType}` });
  }

  // A source that sent only a few packets, or a copy of a mixer's stream, goes by its session's other sources.
  const typeKey = ({ session, format }: RtpStream): string => `${session} ${format.payloadType}`;
  const byType = new Map(streams.filter(({ number }) => guesses.has(number)).map((each) => [typeKey(each), each]));
  for (const stream of unknown()) {
    const sibling = byType.get(typeKey(stream));
    if (sibling && admits(samples.get(stream.number) as Sample, knownFormat(sibling)))
      guesses.set(stream.number, knownFormat(sibling));
  }

  // Telephone events count in the clock of their source's sound (RFC 4733, 2.1).
  for (const siblings of groupBy(streams, sourceKey).values()) {
    const sound = siblings
      .map(knownFormat)
      .find(({ media, encoding, clockRateHz }) => media === 'audio' && clockRateHz && encoding !== 'TELEPHONE-EVENT');
    for (const { number } of siblings) {
      const guess = guesses.get(number);
      if (sound && guess?.encoding === 'TELEPHONE-EVENT')
        guesses.set(number, { ...guess, clockRateHz: sound.clockRateHz });
    }
  }
  return guesses;
}

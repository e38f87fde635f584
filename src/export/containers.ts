/** Which container takes which stream. Audio that it cannot hold is converted, and video never is. */

import type { RtpStream } from '../asf-mapping/streams.js';
import { codecOf } from '../codecs/table.js';
import { AsfrecError } from '../errors.js';
import { refusalOf } from '../frames/depacketizers.js';
import { isTransportFormat } from '../mpeg-ts/packet.js';

/** The video that each holds, by encoding name, and in the order in which they are suggested. */
const HOLDS = {
  mp4: ['H264', 'H265', 'VP9', 'AV1', 'MP2T'],
  webm: ['VP8', 'VP9', 'AV1'],
  wav: ['MP2T'],
  mkv: ['H264', 'H265', 'VP8', 'VP9', 'AV1', 'MPV', 'MP2T'],
  ts: ['MP2T'],
};

export type Container = keyof typeof HOLDS;

export const CONTAINERS = Object.keys(HOLDS) as Container[];

export const isContainer = (name: string): name is Container => Object.hasOwn(HOLDS, name);

const isAudio = ({ format }: RtpStream): boolean => codecOf(format)?.kind === 'audio';

function holds(container: Container, stream: RtpStream): boolean {
  return isAudio(stream) ? container !== 'ts' : HOLDS[container].includes(stream.format.encoding);
}

/** A transport stream can be written as it came even if nothing in it plays, as when it is scrambled. */
function refusalFor(container: Container, stream: RtpStream): string | undefined {
  const isCopied = container === 'ts' && isTransportFormat(stream.format) && !stream.encrypted && !stream.contributor;
  return isCopied ? undefined : refusalOf(stream);
}

/** The streams that play. */
export function mediaAmong(all: readonly RtpStream[], container: Container): RtpStream[] {
  return all.filter((stream) => refusalFor(container, stream) === undefined);
}

/** The numbers of the streams that can be exported to a container. */
export function numbersHeld(all: readonly RtpStream[], container: Container): number[] {
  return mediaAmong(all, container)
    .filter((stream) => holds(container, stream))
    .map(({ number }) => number);
}

/** The streams with these numbers, or else all that are media. Throws unless the container holds every one. */
export function chooseStreams(
  all: readonly RtpStream[],
  container: Container,
  numbers: readonly number[] | undefined,
): RtpStream[] {
  const media = mediaAmong(all, container);
  if (container === 'ts' && !all.some(({ format }) => isTransportFormat(format)))
    throw new AsfrecError('UNSUPPORTED', '.ts is only for a recording of MPEG-TS, and this has none; use .mkv or .mp4');
  const sounds = media.filter((stream) => holds('wav', stream));
  const transport = media.filter(({ format }) => isTransportFormat(format));
  const usual = container === 'ts' ? transport : container === 'wav' && sounds.length > 0 ? sounds : media;
  for (const number of numbers ?? []) numberedStream(all, number);
  const chosen = numbers ? all.filter(({ number }) => numbers.includes(number)) : usual;
  if (chosen.length === 0)
    throw new AsfrecError('NOTHING', 'no stream has media that can be exported; "asfrec inspect" says why');
  for (const stream of chosen) {
    const refusal = refusalFor(container, stream);
    if (refusal) throw new AsfrecError('UNSUPPORTED', `stream ${stream.number} cannot be exported: ${refusal}`);
  }
  // A transport stream fits WebM if it has only audio, which its frames will show.
  const misfit = chosen.find((stream) => !holds(container, stream) && !transport.includes(stream));
  if (!misfit) return chosen;
  const others = CONTAINERS.filter((other) => holds(other, misfit)).map((other) => `.${other}`);
  const rest = numbersHeld(chosen, container);
  throw cannotHold(
    container,
    `${misfit.format.encoding} (stream ${misfit.number})`,
    others,
    rest.length > 0 ? `. To leave it out: --streams ${rest.slice(0, 20)}` : '',
  );
}

export function cannotHold(container: Container, what: string, others: string[] = [], advice = ''): AsfrecError {
  const instead = others.join(' or ') || 'the playable .asf file';
  return new AsfrecError('UNSUPPORTED', `.${container} cannot hold ${what}; ${instead} can${advice}`);
}

/** Players number the tracks inside a transport stream, so people try those numbers. */
const TRANSPORT_ADVICE =
  'MPEG-TS is chosen whole, with all its tracks. For its sound alone, export to .wav; ' +
  'for one track as it was sent, export to .mkv and take it from there with "ffmpeg -map"';

export function numberedStream(all: readonly RtpStream[], number: number): RtpStream {
  const stream = all.find((each) => each.number === number);
  if (!stream) {
    const known = all.slice(0, 20).map((each) => `${each.number} (${each.format.encoding || 'unknown'})`);
    const advice = all.some(({ format }) => isTransportFormat(format)) ? `. ${TRANSPORT_ADVICE}` : '';
    throw new AsfrecError('USAGE', `there is no stream ${number}; there are ${known.join(', ')}${advice}`);
  }
  return stream;
}

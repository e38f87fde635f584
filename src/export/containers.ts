/** Which container holds which codec. */

import type { RtpStream } from '../asf-mapping/streams.js';
import { AsfrecError } from '../errors.js';
import { refusalOf } from '../frames/depacketizers.js';

const SAMPLES = ['PCMU', 'PCMA', 'L8', 'L16', 'L24', 'DVI4'];

/** By encoding name, and in the order in which they are suggested. */
const HOLDS = {
  mp4: ['H264', 'H265', 'VP9', 'AV1', 'MPEG4-GENERIC', 'MP4A-LATM', 'OPUS', 'MULTIOPUS', 'MPA'],
  webm: ['VP8', 'VP9', 'AV1', 'OPUS', 'MULTIOPUS'],
  wav: SAMPLES,
  mkv: ['H264', 'H265', 'VP8', 'VP9', 'AV1', 'MPEG4-GENERIC', 'MP4A-LATM', 'OPUS', 'MULTIOPUS', 'MPA', ...SAMPLES],
};

export type Container = keyof typeof HOLDS;

export const CONTAINERS = Object.keys(HOLDS) as Container[];

export const isContainer = (name: string): name is Container => Object.hasOwn(HOLDS, name);

function holds(container: Container, { format }: RtpStream): boolean {
  return HOLDS[container].includes(format.encoding);
}

const mediaAmong = (all: readonly RtpStream[]): RtpStream[] => all.filter((stream) => refusalOf(stream) === undefined);

/** The numbers of the streams that can be exported to a container. */
export function numbersHeld(all: readonly RtpStream[], container: Container): number[] {
  return mediaAmong(all)
    .filter((stream) => holds(container, stream))
    .map(({ number }) => number);
}

/** The streams with these numbers, or else all that are media. Throws unless the container holds every one. */
export function chooseStreams(
  all: readonly RtpStream[],
  container: Container,
  numbers: readonly number[] | undefined,
): RtpStream[] {
  const media = mediaAmong(all);
  const sounds = media.filter(({ format }) => format.media !== 'video');
  const usual = container === 'wav' && sounds.length > 0 ? sounds : media;
  for (const number of numbers ?? []) numberedStream(all, number);
  const chosen = numbers ? all.filter(({ number }) => numbers.includes(number)) : usual;
  if (chosen.length === 0)
    throw new AsfrecError('NOTHING', 'no stream has media that can be exported; "asfrec inspect" says why');
  for (const stream of chosen) {
    const refusal = refusalOf(stream);
    if (refusal) throw new AsfrecError('UNSUPPORTED', `stream ${stream.number} cannot be exported: ${refusal}`);
  }
  const misfit = chosen.find((stream) => !holds(container, stream));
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

export function numberedStream(all: readonly RtpStream[], number: number): RtpStream {
  const stream = all.find((each) => each.number === number);
  if (!stream) {
    const known = all.slice(0, 20).map((each) => `${each.number} (${each.format.encoding || 'unknown'})`);
    throw new AsfrecError('USAGE', `there is no stream ${number}; there are ${known.join(', ')}`);
  }
  return stream;
}

/** What there is to play or save in a recording, and which of it this browser can play. */
import type { Container } from '../../src/export/containers.js';
import type { StreamReport } from '../../src/inspect/report.js';
import type { DetailedReport } from '../http/reader-worker.js';
import type { Participant } from './participants.js';

export interface Selection {
  container: Container;
  streams: StreamReport[];
}

export interface Choice {
  name: string;
  main: Selection;
  /** Audio that the video's container cannot hold, such as G.711. It plays in a separate element. */
  beside: Selection | undefined;
}

/** For `canPlayType`. A browser that has a codec at all has these profiles of it. */
const CODECS: Record<string, string> = {
  H264: 'avc1.42e01e',
  H265: 'hvc1.1.6.L93.B0',
  VP8: 'vp8',
  VP9: 'vp09.00.10.08',
  AV1: 'av01.0.04M.08',
  'MPEG4-GENERIC': 'mp4a.40.2',
  'MP4A-LATM': 'mp4a.40.2',
  OPUS: 'opus',
  MPA: 'mp3',
  // What a transport stream most often holds.
  MP2T: 'avc1.42e01e, mp4a.40.2',
};

const probe = document.createElement('video');

function playable(report: DetailedReport, streams: StreamReport[]): Selection | undefined {
  const fits = (container: Container, { number, codec }: StreamReport): boolean =>
    report.exports[container].includes(number) &&
    (container === 'wav' || probe.canPlayType(`video/${container}; codecs="${CODECS[codec ?? '']}"`) !== '');
  const container = (['wav', 'mp4', 'webm'] as const).find((name) => streams.every((stream) => fits(name, stream)));
  return container && streams.length > 0 ? { container, streams } : undefined;
}

/**
 * Each container with all the streams that it holds. One that would hold the same as an earlier one is left out,
 * except for MPEG-TS, since the others may not hold all that is inside it.
 */
export function downloadsOf(report: DetailedReport): Selection[] {
  const seen = new Set<string>(['']);
  return (Object.entries(report.exports) as [Container, number[]][]).flatMap(([container, numbers]) => {
    const hasTransport = numbers.some((number) => report.exports.ts.includes(number));
    if (seen.has(`${numbers}`) && !hasTransport) return [];
    seen.add(`${numbers}`);
    return { container, streams: report.streams.filter(({ number }) => numbers.includes(number)) };
  });
}

/** Everything at once where a browser can play that, and then each participant alone. */
export function choicesOf(report: DetailedReport, participants: Participant[]): Choice[] {
  const play = (streams: StreamReport[]): Selection | undefined => playable(report, streams);
  const choiceOf = (name: string, all: StreamReport[]): Choice[] => {
    const streams = all.filter((stream) => play([stream]));
    const [pictures, sounds] = [true, false].map((isVideo) =>
      streams.filter(({ media }) => (media === 'video') === isVideo),
    ) as [StreamReport[], StreamReport[]];
    const whole = play(streams);
    const main = whole ?? play(pictures) ?? play(streams.slice(0, 1));
    const beside = !whole && pictures.length > 0 ? play(sounds) : undefined;
    const codecs = new Set([main, beside].flatMap((each) => each?.streams.map(({ codec }) => codec) ?? []));
    return main ? [{ name: `${name} (${[...codecs].join(', ')})`, main, beside }] : [];
  };
  const alone = participants.flatMap(({ name, streams }) => choiceOf(name, streams));
  // A browser plays one track of each kind, but both channels of a WAV.
  const count = (container: Container, isVideo: boolean): number =>
    participants.filter(({ streams }) =>
      streams.some(
        ({ number, media }) => (media === 'video') === isVideo && report.exports[container].includes(number),
      ),
    ).length;
  const voices = count('wav', false) + count('mp4', false);
  const goTogether = count('mkv', true) <= 1 && (voices <= 1 || (voices === 2 && count('wav', false) === 2));
  return alone.length > 1 && goTogether ? [...choiceOf('Everyone', report.streams), ...alone] : alone;
}

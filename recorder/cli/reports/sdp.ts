import type { SdpReport } from '../../../src/inspect/sdp.js';
import { formatClock } from '../../settings/units.js';
import { facts, section } from '../terminal.js';

const ENCRYPTION = {
  none: '',
  keyed: ', SRTP with a key',
  'no key': ', SRTP with no key, recorded as it comes',
} as const;

export function showSdp({ title, description, times, sessions, skipped, warnings }: SdpReport): string[] {
  return [
    ...facts([
      ['Title', title],
      ['Description', description],
      ...times.map((time) => ['Active', timeText(time)] as const),
      ...warnings.map((warning) => ['Warning', warning] as const),
    ]),
    ...sessions.flatMap(({ media, rtp, rtcp, multicast, filter, encryption, formats }) => {
      const from = filter ? ` from ${filter.mode === 'excl' ? 'all but ' : ''}${filter.sources.join(', ')}` : '';
      const heading = `${multicast ? 'Joins' : 'Receives at'} ${rtp}${from} for ${media}; RTCP ${rtcp === rtp ? 'on the same port' : `at ${rtcp}`}${ENCRYPTION[encryption]}`;
      const lines = formats.map(
        ({ payloadType, format, whyNotPlayed }) =>
          `${String(payloadType).padStart(3)} ${format}: ${whyNotPlayed ? `replays only (${whyNotPlayed})` : 'plays and replays'}`,
      );
      return section(heading, lines.length > 0 ? lines : ['any payload type: replays']);
    }),
    ...section(
      'Skips',
      skipped.map(
        ({ line, reason, formats }) => `"${line}"${formats.length > 0 ? ` (${formats.join(', ')})` : ''}: it ${reason}`,
      ),
    ),
  ];
}

function timeText({ start, end, repeats }: SdpReport['times'][number]): string {
  const range = [start && `from ${start}`, end && `until ${end}`].filter(Boolean).join(' ') || 'always';
  const repeated = repeats.map(
    ({ intervalMs, durationMs, offsetsMs }) =>
      `for ${formatClock(durationMs)} every ${formatClock(intervalMs)}, at ${offsetsMs.map(formatClock).join(' and ')} into it`,
  );
  return [range, ...repeated].join(', ');
}

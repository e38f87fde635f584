/** One recording. */
import type { Waveforms } from '../../src/inspect/waveform.js';
import type { ServerInfo } from '../http/page.js';
import type { DetailedReport } from '../http/reader-worker.js';
import { type Address, getJson, messageOf, routeOf } from './api.js';
import { callCard, callEvents } from './calls/call.js';
import { box, card, el, errorLine, muted, quoted, table } from './dom.js';
import { clock, dateTime, lossText, scaled } from './format.js';
import { type Participant, participantsOf, sourceKey } from './participants.js';
import { playCard } from './play-card.js';
import { Player } from './player.js';
import { swatch } from './plot.js';
import { SaveCard } from './save-card.js';
import { Scrubber } from './scrubber.js';
import { timelineCard } from './timeline.js';

const MAX_EVENTS = 2000;

/** If the RTSP server listens on every address, the URL uses this page's host name. */
function rtspUrlOf({ rtsp }: ServerInfo, recording: Address): string | undefined {
  if (!rtsp) return undefined;
  const { address, port } = rtsp;
  const host = ['0.0.0.0', '::'].includes(address)
    ? location.hostname
    : address.includes(':')
      ? `[${address}]`
      : address;
  return `rtsp://${host}:${port}/${routeOf(recording)}`;
}

function eventsCard(report: DetailedReport, bySource: Map<string, Participant>): HTMLElement {
  const happenings = report.events.flatMap((event) => {
    const names: Record<string, string> = {
      join: 'Joined',
      leave: 'Left',
      digit: `DTMF ${event.text}`,
      gap: `Gap: ${event.text}`,
    };
    const what = names[event.kind];
    // A call's events are taken from the call.
    return what ? { timeMs: event.timeMs, who: bySource.get(sourceKey(event))?.name ?? '', what } : [];
  });
  const descriptions = report.sources.flatMap((source) => {
    const { name: who, streams } = bySource.get(sourceKey(source)) as Participant;
    const first = Object.entries(source.sdes).map(([name, value]) => ({
      timeMs: source.sdesTimesMs[name as keyof typeof source.sdes] ?? streams[0]?.startMs ?? 0,
      name,
      value,
    }));
    return [...first, ...source.sdesChanges].map(({ timeMs, name, value }) => ({
      timeMs,
      who,
      what: `${name}: ${value}`,
    }));
  });
  // A participant's audio and video sources send the same SDES items, so duplicates are removed.
  const distinct = new Map(
    descriptions.map((each) => [JSON.stringify([clock(each.timeMs), each.who, each.what]), each]),
  );
  const { call } = report;
  const events = [...happenings, ...(call ? callEvents(call, report) : []), ...distinct.values()].sort(
    (a, b) => a.timeMs - b.timeMs,
  );
  const rows = events.slice(0, MAX_EVENTS).map(({ timeMs, who, what }) => [clock(timeMs), quoted(who), quoted(what)]);
  return card(
    'Events',
    table('Events', ['Time', 'Participant', 'Event']).fill(rows),
    events.length > MAX_EVENTS && muted(`These are the first ${MAX_EVENTS} of ${events.length}.`),
  );
}

function sourcesCard(participants: Participant[]): HTMLElement {
  const rows = participants.flatMap(({ name, index, sources, streams }) =>
    sources.map((source) => {
      const own = streams.filter((stream) => sourceKey(stream) === sourceKey(source));
      return [
        el('span', {}, swatch(index), quoted(name)),
        own.map(({ number, codec, payloadType }) => `${number}:\u00a0${codec ?? `type ${payloadType}`}`).join(', '),
        source.from,
        scaled(Math.max(0, ...own.map(({ bitrate }) => bitrate)), 'bit/s'),
        source.packets.toLocaleString('en'),
        lossText(source.lost, source.packets),
        source.jitterMs && `${source.jitterMs.max.toFixed(1)}\u00a0ms`,
      ];
    }),
  );
  const headings = ['Participant', 'Streams', 'From', 'Bit rate', 'Packets', 'Lost', 'Largest jitter'];
  return card('Sources', table('Sources', headings).fill(rows));
}

export async function showRecording(
  main: HTMLElement,
  path: string,
  server: ServerInfo,
  signal: AbortSignal,
  node?: string,
): Promise<void> {
  const address = { name: path, node };
  const heading = el('h1', {}, quoted(path));
  document.title = `${path} · asfrec`;
  // The report reads the whole file, so Play does not wait for it.
  const player = new Player({ ...address, kind: 'recording' });
  const summary = box('', muted('\u00a0'));
  const side = box('side', el('section', { className: 'empty', role: 'status' }, 'Reading the recording…'));
  const playback = playCard('Playback', player, {}, signal);
  main.replaceChildren(heading, summary, box('columns top', playback.element, side));
  // On a small server, making the report at the same time would delay the first picture.
  await playback.ready;
  const report = await getJson<DetailedReport>(`api/reports/${routeOf(address)}`, signal).catch(messageOf);
  if (signal.aborted) return;
  if (typeof report === 'string') {
    summary.replaceChildren(errorLine(report), el('a', { href: '#recordings' }, 'All recordings'));
    side.remove();
    if (!player.isOpen) main.replaceChildren(heading, summary);
    return;
  }
  const bySource = participantsOf(report);
  const participants = [...new Set(bySource.values())];
  const facts = [
    dateTime(report.startTime),
    clock(report.durationMs),
    scaled(report.bytes, 'B'),
    `${report.mode} mode`,
  ];
  const { call } = report;
  summary.replaceChildren(
    muted(report.title && quoted(report.title), report.title && ' · ', facts.join(' · ')),
    ...report.warnings.map((warning) => errorLine(warning)),
    ...(call ? [callCard(call, report)] : []),
  );
  const [scrubber, saving] = [
    new Scrubber(report.durationMs),
    new SaveCard(address, report, rtspUrlOf(server, address)),
  ];
  scrubber.showTime(player.timeMs);
  scrubber.onSeek = (toMs) => player.seek(toMs);
  scrubber.onRange = (range) => saving.showRange(range);
  saving.onRange = (range) => scrubber.showRange(range);
  player.onTime = (nowMs) => scrubber.showTime(nowMs);
  player.range = () => saving.query;
  side.replaceChildren(saving.element, eventsCard(report, bySource));
  const timeline = timelineCard(report, participants, scrubber.element, signal);
  main.append(timeline.element, sourcesCard(participants));
  // Without waveforms the lanes keep their plain bars.
  await getJson<Waveforms>(`api/waveforms/${routeOf(address)}`, signal).then(timeline.showWaveforms, () => {});
}

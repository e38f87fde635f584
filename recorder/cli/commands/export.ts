import { extname } from 'node:path';
import type { AsfKind } from '../../../src/asf/kind.js';
import { AsfrecError } from '../../../src/errors.js';
import { exportPcap, exportRtpdump, type PacketSource } from '../../../src/export/captures.js';
import { CONTAINERS, type Container, isContainer, numberedStream } from '../../../src/export/containers.js';
import { exportMedia } from '../../../src/export/media.js';
import { publish } from '../../../src/io/file.js';
import type { ByteSink } from '../../../src/io/store.js';
import type { MixChoice } from '../../../src/mix/plan.js';
import { reportingDamage } from '../../../src/reader/damage-log.js';
import { Playlist } from '../../../src/replay/playlist.js';
import type { PacketStream } from '../../../src/replay/timed-packet.js';
import { counted } from '../../../src/text.js';
import type { ClockChoice } from '../../../src/timing/fit.js';
import { numbered } from '../../disk/numbered.js';
import { ffmpegDecoder } from '../../ffmpeg/lazy.js';
import type { Settings } from '../../settings/settings.js';
import { formatBytes, formatDuration } from '../../settings/units.js';
import { openerFor, type StoreOptions } from '../locations.js';
import { requireFreeOutput, requireOtherThan } from '../output.js';
import { print, terminal } from '../terminal.js';

interface ExportOptions extends StoreOptions {
  output: string;
  force: boolean;
  /** Of an `.asf` output. */
  format?: AsfKind;
  translate?: boolean;
  parity?: Settings['parity'];
  streams?: number[];
  start?: number;
  end?: number;
  clock?: ClockChoice;
  payload?: string[];
  /** True if the flag has no value. */
  mix?: MixChoice | true;
}

export async function exportFile(paths: string[], options: ExportOptions): Promise<void> {
  const format = extname(options.output).slice(1).toLowerCase();
  if (!isContainer(format) && format !== 'asf' && format !== 'pcap' && format !== 'rtpdump') {
    const endings = ['asf', ...CONTAINERS, 'pcap'].map((name) => `.${name}`).join(', ');
    throw new AsfrecError('USAGE', `the output's name must end in ${endings} or .rtpdump`);
  }
  for (const name of ['format', 'parity'] as const)
    if (options[name] && format !== 'asf') throw new AsfrecError('USAGE', `--${name} is only for an .asf output`);
  if (options.translate && (options.format !== 'draft' || (options.mix ?? 'none') !== 'none'))
    throw new AsfrecError('USAGE', '--translate needs --format draft, and takes no --mix');
  if (!isContainer(format) && format !== 'asf' && (options.mix ?? 'none') !== 'none')
    throw new AsfrecError('USAGE', `.${format} holds the packets as they came, so it cannot have a mix`);
  await requireOtherThan(options.output, paths);
  const opening = reportingDamage((message) => terminal.warn(message), {
    payload: options.payload,
    open: openerFor(options),
  });
  const playlist = await Playlist.open(paths, opening);
  playlist.blocking = true;
  for (const warning of playlist.warnings) terminal.warn(warning);
  if (options.translate) await writeMedia(playlist, undefined, options);
  else if (format === 'asf') await writeRecording(playlist, options);
  else if (isContainer(format)) await writeMedia(playlist, format, options);
  else await writeCapture(playlist, format, options);
  if (playlist.copies > 1) print([`merged ${playlist.copies} copies of the session`]);
}

const mixOf = ({ mix }: ExportOptions): MixChoice | undefined => (mix === true ? 'all' : mix);

async function writeRecording(playlist: Playlist, options: ExportOptions): Promise<void> {
  const { output, force, format = 'playable', clock, start, end } = options;
  const streams = options.streams?.map((number) => numberedStream(playlist.streams, number));
  await requireFreeOutput(output, force);
  const [{ joinTo }, { announce }] = await Promise.all([import('../../../src/join/join.js'), import('../finish.js')]);
  const settings = { format, clock, parity: options.parity, mix: mixOf(options), force, blocking: true };
  const joined = await terminal.withProgress('exporting', (onProgress) =>
    joinTo(playlist, { streams, startMs: start, endMs: end }, output, { ...settings, onProgress }),
  );
  // What finalizing says of the formats has been said of the input.
  const warnings = joined.warnings.filter((warning) => !playlist.warnings.includes(warning));
  const from = start ? ` from ${formatDuration(joined.startMs)}` : '';
  announce(
    { ...joined, warnings, path: output },
    counted(joined.packets, 'packet'),
    formatDuration(joined.durationMs) + from,
  );
}

/** With no container, it writes a translated draft file. */
async function writeMedia(playlist: Playlist, container: Container | undefined, options: ExportOptions): Promise<void> {
  const { output, streams, start, end, clock } = options;
  await requireFreeOutput(output, options.force);
  const mix = mixOf(options);
  const choice = { streams, clock, mix, startMs: start, endMs: end, decoder: ffmpegDecoder };
  const lines = await publish(output, options, async (file) => {
    const { codecs, startMs, durationMs, notes, warnings } = await terminal.withProgress(
      'exporting',
      async (onProgress) => {
        if (container) return exportMedia(playlist, { ...choice, container }, file, onProgress);
        const { exportTranslatedDraft } = await import('../../../src/export/draft-media/translate.js');
        return exportTranslatedDraft(playlist, { ...choice, parity: options.parity }, file, onProgress);
      },
    );
    for (const warning of warnings) terminal.warn(warning);
    const from = start ? ` from ${formatDuration(startMs)}` : '';
    return [
      `${output}: ${codecs.join(', ')}; ${formatDuration(durationMs)}${from}, ${formatBytes(file.size)}`,
      ...notes,
    ];
  });
  print(lines);
}

async function writeCapture(playlist: Playlist, format: 'pcap' | 'rtpdump', options: ExportOptions): Promise<void> {
  const { output, streams: numbers, start: startMs, end: endMs } = options;
  const { sessions, mode, startUs } = playlist;
  const streams = numbers?.map((number) => numberedStream(playlist.streams, number)) ?? playlist.streams;
  if (startMs !== undefined && startMs > playlist.durationMs)
    terminal.warn(`the start is beyond the recording's end at ${playlist.durationMs / 1000} s`);
  const used = new Set(streams.map(({ session }) => session));
  async function* packets(): PacketStream {
    for await (const batch of playlist.packets({ startMs, endMs })) {
      yield numbers
        ? batch.filter(({ stream, session }) => (stream ? numbers.includes(stream.number) : used.has(session)))
        : batch;
    }
  }
  const source = (): PacketSource => ({ sessions, mode, startUs, packets: packets() });
  const writers =
    format === 'pcap'
      ? [(sink: ByteSink) => exportPcap(source(), sink)]
      : [...used].sort((a, b) => a - b).map((session) => (sink: ByteSink) => exportRtpdump(source(), session, sink));
  for (const i of writers.keys()) await requireFreeOutput(numbered(output, i + 1), options.force);
  for (const [i, write] of writers.entries()) {
    const name = numbered(output, i + 1);
    const line = await publish(name, options, async (sink) => {
      return `${name}: ${counted(await write(sink), 'packet')}, ${formatBytes(sink.size)}`;
    });
    print([line]);
  }
}

import { sum } from '../../../src/collections.js';
import { AsfrecError } from '../../../src/errors.js';
import type { Recorder } from '../../../src/ingest/recorder.js';
import { LIMITS } from '../../../src/limits.js';
import { counted } from '../../../src/text.js';
import { PartWriter } from '../../../src/writer/part-writer.js';
import { PART_SUFFIX, PartFile } from '../../disk/part-file.js';
import { describeCounts } from '../../input/drop-logger.js';
import { ReceiveLoop } from '../../input/receive-loop.js';
import { openSource, type PasswordOptions, readSource, warnAbout } from '../../input/source.js';
import type { Settings } from '../../settings/settings.js';
import { formatBitrate, formatBytes, formatClock } from '../../settings/units.js';
import { nowUs, wait, wallClockAt } from '../../timers/clock.js';
import { announce, finishWithProgress } from '../finish.js';
import { requireFreeOutput, warnIfMisnamed } from '../output.js';
import { stopSignal } from '../signals.js';
import { terminal } from '../terminal.js';

interface RecordOptions extends Settings, PasswordOptions {
  output: string;
  duration?: number;
  force: boolean;
}

const MAX_SILENCE_MS = 10_000;

export async function record(source: string, options: RecordOptions): Promise<void> {
  const { output, force } = options;
  const stop = stopSignal();
  const wanted = await readSource(source, options);
  await requireFreeOutput(output, force);
  warnIfMisnamed(output);
  const input = await openSource(wanted, { ...options, log: terminal, signal: stop.signal });
  warnAbout(input.description, terminal);

  let failure: Error | undefined;
  const onFailure = (error: Error): void => {
    failure ??= error;
    stop.abort();
  };
  const onDropped = (packets: number): void => void (packets > 0 && loop.recorder.count('droppedByDisk', packets));
  const part = new PartFile(output + PART_SUFFIX, {
    syncMs: options.sync,
    mode: options.mode,
    onFailure,
    onDropped,
    onRemoved: (message) => terminal.warn(message),
    onMoved: (message) => terminal.warn(message),
  });
  const writer = new PartWriter(part, input.description, {
    ...options,
    wallClockAt,
    onDropped: (packets) => loop.recorder.note('droppedByDisk', packets),
  });
  const settings = { ...options, maxSilenceMs: MAX_SILENCE_MS };
  const loop: ReceiveLoop = new ReceiveLoop(input, writer, settings, {
    log: terminal,
    diskTrouble: () => part.failure?.message ?? part.stall,
    onFailure,
    onEnd: () => stop.abort(),
  });
  try {
    await part.opened;
    if (failure) throw failure;
    await loop.start();
  } catch (error) {
    await Promise.all([input.feed.close(), part.discard()]);
    throw error;
  }

  const statusTimer = terminal.isInteractive ? setInterval(statusLine(loop.recorder, writer), 500) : undefined;
  await wait(options.duration ?? LIMITS.recordingMs, stop.signal);
  clearInterval(statusTimer);
  terminal.status('');
  await loop.stop();

  const { counts, senders } = loop.recorder;
  if (writer.packets === 0) {
    await part.discard();
    throw (
      failure ??
      new AsfrecError(
        'NOTHING',
        [
          `no RTP was received ${loop.watchdog.unheard ?? 'whole'}, so no file was written`,
          ...describeCounts(counts),
        ].join('; '),
      )
    );
  }
  await part.close();
  for (const line of describeCounts(counts)) terminal.info(`not recorded: ${line}`);
  const finished = await finishWithProgress(part.path, output, options);
  announce(finished, counted(writer.packets, 'RTP packet'), counted(senders.length, 'source'));
  if (failure) throw failure;
}

function statusLine(recorder: Recorder, writer: PartWriter): () => void {
  const startUs = nowUs();
  let last = { timeUs: startUs, bytes: 0 };
  return () => {
    const { senders } = recorder;
    const now = { timeUs: nowUs(), bytes: sum(senders, ({ bytes }) => bytes) };
    const parts = [
      formatClock((now.timeUs - startUs) / 1000),
      counted(senders.length, 'source'),
      counted(
        sum(senders, ({ packets }) => packets),
        'packet',
      ),
      `${sum(senders, ({ sequence }) => sequence.lost)} lost`,
      formatBitrate((Math.max(0, now.bytes - last.bytes) * 8e6) / (now.timeUs - last.timeUs)),
      formatBytes(writer.size),
    ];
    last = now;
    terminal.status(`recording ${parts.join('  ')}`);
  };
}

import { sum } from '../../src/collections.js';
import { AsfrecError } from '../../src/errors.js';
import { LIMITS } from '../../src/limits.js';
import { PartWriter } from '../../src/recording/part-writer.js';
import type { Recorder } from '../../src/recording/recorder.js';
import { counted } from '../../src/text.js';
import { Capture } from '../capture.js';
import { nowUs, wait, wallClockAt } from '../clock.js';
import { PART_SUFFIX, PartFile } from '../disk/part-file.js';
import { describeBinding } from '../net/binding.js';
import type { Settings } from '../settings.js';
import { describeSource } from '../source.js';
import { formatBitrate, formatBytes, formatClock } from '../units.js';
import { describeCounts } from '../watchman.js';
import { announce, discard, finishWithProgress, requireFreeOutput } from './output.js';
import { stopSignal } from './signals.js';
import { terminal } from './terminal.js';

interface RecordOptions extends Settings {
  output: string;
  duration?: number;
  force: boolean;
}

export async function record(source: string, options: RecordOptions): Promise<void> {
  const { output, force } = options;
  const stop = stopSignal();
  const description = await describeSource(source);
  for (const warning of description.warnings) terminal.warn(warning);
  for (const { line, reason } of description.skipped) terminal.warn(`skipping "${line}": it ${reason}`);
  await requireFreeOutput(output, force);

  let failure: Error | undefined;
  const onFailure = (error: Error): void => {
    failure ??= error;
    stop.abort();
  };
  const onDropped = (packets: number): void => void (packets > 0 && capture.recorder.count('droppedByDisk', packets));
  const part = new PartFile(output + PART_SUFFIX, { syncMs: options.sync, onFailure, onDropped });
  const writer = new PartWriter(part, description, { ...options, wallClockAt });
  let capture: Capture;
  try {
    capture = new Capture(description, writer, { ...options, bufferMs: options.buffer, log: terminal, onFailure });
    await part.opened;
    if (failure) throw failure;
    await capture.start();
  } catch (error) {
    await discard(part);
    throw error;
  }

  const statusTimer = terminal.isInteractive ? setInterval(statusLine(capture.recorder, writer), 500) : undefined;
  await wait(options.duration ?? LIMITS.recordingMs, stop.signal);
  clearInterval(statusTimer);
  terminal.status('');
  await capture.stop();

  const { counts, senders } = capture.recorder;
  if (writer.packets === 0) {
    await discard(part);
    const where = capture.bindings.filter(({ channel }) => channel === 'rtp').map(describeBinding);
    throw (
      failure ??
      new AsfrecError(
        'NOTHING',
        [`no RTP was received on ${where.join(', ')}, so no file was written`, ...describeCounts(counts)].join('; '),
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
    const streams = senders.flatMap((source) => [...source.streams.values()]);
    const now = { timeUs: nowUs(), bytes: sum(streams, ({ bytes }) => bytes) };
    const parts = [
      formatClock((now.timeUs - startUs) / 1000),
      counted(senders.length, 'source'),
      counted(
        sum(streams, ({ packets }) => packets),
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

/** The public API. It is small because all of it must stay compatible. */

import { BOOLEAN, checkOptions, checkPath, oneOf, type Rule, TIME_MS } from './arguments.js';
import { aboutFile, inFile } from './errors.js';
import { finalizeFile } from './finalize/files.js';
import { inspectRecording } from './inspect/recording.js';
import type { RecordingReport } from './inspect/report.js';
import { PARITY_SYNTAX, parseParityPercent } from './integrity/percent.js';
import { DiskFile } from './io/file.js';
import { Recording as RecordingReader } from './reader/recording.js';
import { packetsOf } from './replay/packets.js';
import { MAX_PAYLOAD_OPTIONS, PAYLOAD_SYNTAX, parsePayloadOption } from './sdp/payload-option.js';

export type { Call, CallEvent, Party } from './call.js';
export { AsfrecError, type ErrorCode } from './errors.js';
export type { MixReport, RecordingReport, SessionReport, SourceReport, StreamReport } from './inspect/report.js';

export interface RecordedPacket {
  kind: 'rtp' | 'rtcp';
  /** The RTP session's place in `RecordingReport.sessions`. */
  session: number;
  /** When to send it, from the start of the recording. */
  timeUs: number;
  /** The datagram as it arrived. */
  bytes: Uint8Array;
}

export interface Recording {
  readonly durationMs: number;
  /** It grows as damage is met. Damaged packets are left out, and reading goes on after them. */
  readonly warnings: readonly string[];
  /** Streams the packets in order. With video, a start is moved back to a keyframe. */
  packets(range?: { startMs?: number; endMs?: number }): AsyncIterable<RecordedPacket>;
  inspect(): Promise<RecordingReport>;
  close(): Promise<void>;
}

/** Opens a recording in any of its forms, a `.part` file included. */
export async function openRecording(path: string): Promise<Recording> {
  checkPath('path', path);
  const file = await DiskFile.open(path);
  const reader = await RecordingReader.open(file).catch(async (error: unknown) => {
    await file.close();
    throw inFile(path, error);
  });
  return {
    durationMs: reader.durationMs,
    warnings: reader.warnings,
    async *packets(range) {
      checkOptions('range', range, { startMs: TIME_MS, endMs: TIME_MS });
      const times = { startMs: range?.startMs ?? undefined, endMs: range?.endMs ?? undefined };
      try {
        for await (const batch of packetsOf(reader, times)) {
          for (const { stream, session, timeUs, bytes } of batch)
            yield { kind: stream ? 'rtp' : 'rtcp', session, timeUs, bytes };
        }
      } catch (error) {
        throw inFile(path, error);
      }
    },
    inspect: () => aboutFile(path, () => inspectRecording(reader)),
    close: () => file.close(),
  };
}

export interface FinalizeOptions {
  /** Replace `output` if it exists. */
  force?: boolean;
  /** `playable` unless set. */
  format?: 'playable' | 'draft';
  /** The clock that playback times follow. Defaults to the recording's own choice. */
  clock?: 'auto' | 'timestamps' | 'arrival';
  /** Which voices a playable file mixes into the track that players choose. Defaults to the recording's own choice. */
  mix?: 'auto' | 'all' | 'none';
  /** How much parity to add, in percent of the file: `'5%'` or `5`. Defaults to the recording's own choice. */
  parity?: `${number}%` | number;
  /** What payload types mean, each as `--payload` takes it: `96=H264/90000`. */
  payload?: readonly string[];
}

const PAYLOADS: Rule = {
  expected: `a list of at most ${MAX_PAYLOAD_OPTIONS} texts of the form ${PAYLOAD_SYNTAX}`,
  accepts: (value) =>
    Array.isArray(value) &&
    value.length <= MAX_PAYLOAD_OPTIONS &&
    value.every((text) => typeof text === 'string' && parsePayloadOption(text)),
};

function parityPercent(value: unknown): number | undefined {
  if (typeof value === 'number') return parseParityPercent(`${value}%`);
  return typeof value === 'string' ? parseParityPercent(value) : undefined;
}

export interface FinalizeResult {
  /** `draft` also if there was nothing to translate. */
  format: 'playable' | 'draft';
  /** Bytes of the input that are damaged or follow damage, and are not in the output. */
  unreadBytes: number;
}

/** Writes the finished form of a recording. The input is left as it is, and the output appears whole or not at all. */
export async function finalize(input: string, output: string, options: FinalizeOptions = {}): Promise<FinalizeResult> {
  checkPath('input', input);
  checkPath('output', output);
  checkOptions('options', options, {
    force: BOOLEAN,
    format: oneOf('playable', 'draft'),
    clock: oneOf('auto', 'timestamps', 'arrival'),
    mix: oneOf('auto', 'all', 'none'),
    parity: { expected: PARITY_SYNTAX, accepts: (value) => parityPercent(value) !== undefined },
    payload: PAYLOADS,
  });
  const { format, damage } = await finalizeFile(input, output, {
    force: options.force,
    clock: options.clock,
    mix: options.mix,
    parity: parityPercent(options.parity),
    payload: options.payload ?? undefined,
    format: options.format ?? 'playable',
  });
  return { format, unreadBytes: damage?.unreadBytes ?? 0 };
}

import { DRAFT_INDEX_ID } from '../asf/draft/index-object.js';
import { type AsfKind, requireAsf } from '../asf/kind.js';
import { openPlayable } from '../asf/playable/file.js';
import type { MixChoice } from '../asf-mapping/format.js';
import { parityPercentOf, stampIntegrity } from '../asf-mapping/integrity-records.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { ownRecord } from '../asf-mapping/records.js';
import { messageOf } from '../errors.js';
import { headerOf, mediaBatch } from '../frames/input.js';
import { Timeline } from '../frames/timeline.js';
import type { CheckedSource } from '../integrity/checked-source.js';
import { INTEGRITY_ID } from '../integrity/layout.js';
import { findDamage } from '../integrity/scan.js';
import { Sealer } from '../integrity/sealer.js';
import { NO_BYTES } from '../io/cursor.js';
import { Appender, type ByteSource, type ByteStore, CHUNK_BYTES, chunksOf, type Damage } from '../io/store.js';
import { draftIn, LOST_CHECKSUMS, openChecked } from '../reader/checked.js';
import { type Batch, DraftFile } from '../reader/draft-file.js';
import { formatNotes } from '../reader/formats/notes.js';
import { summarizeWithFormats } from '../reader/formats/passes.js';
import { noReplayMap } from '../reader/recording.js';
import type { Overrides } from '../recognition/given.js';
import type { Outcome } from '../replay-map/format.js';
import { ReplayMap } from '../replay-map/source.js';
import type { ClockChoice } from '../timing/fit.js';
import { writePlayable } from './mix-fallback.js';
import type { DraftPieces } from './playable.js';
import { repairPlayable } from './repair.js';
import { noteDamage, salvage } from './salvage.js';

export interface FinalizeOptions extends Overrides {
  format: AsfKind;
  /** Defaults to the recording's own clock choice. If set, it is stored in the output. */
  clock?: ClockChoice | undefined;
  /** Defaults to the recording's own choice. If set, it is stored in the output. */
  mix?: MixChoice | undefined;
  /** In percent of the file. Defaults to the recording's own choice. If set, it is stored in the output. */
  parity?: number | undefined;
  /** How many bytes a mix may take. It is asked only if there is one, and a larger mix is left out. */
  roomForMix?: (() => Promise<number>) | undefined;
  /** Holds the replay map while the frames are being written. */
  scratch: ByteStore;
  /** May add to the recording's header, once that is known. */
  stamp?: ((metadata: RecordingMetadata) => void) | undefined;
  /** Called often, with a fraction from 0 to 1. */
  onProgress?: ((done: number) => void) | undefined;
}

export interface Finalized {
  format: AsfKind;
  bytes: number;
  /** Set if part of the input could not be read, and is not in the output. */
  damage: Damage | undefined;
  /** Why the file is a draft file, though a playable one was asked for. */
  whyDraft?: string;
  /** False for a repaired file that has no replay map. */
  replays: boolean;
  /** About formats that were guessed or are not known, and voices that are not mixed. Absent if there are none. */
  warnings?: string[];
}

/** The share of the work that the first pass takes. */
const FIRST_PASS_SHARE = 0.35;

/** Writes the finished form of a recording that is live, cut off or finished, or repairs any other ASF. */
export async function finalize(source: ByteSource, output: ByteStore, options: FinalizeOptions): Promise<Finalized> {
  const checked = await openChecked(source);
  const [damaged] = checked ? await findDamage(source, checked.layout) : [];
  if (!checked || !damaged) return finalizeAny(source, output, options, checked !== undefined);
  const finalized = await finalizeDamaged(checked, output, options);
  const warning = `the input is damaged at byte ${damaged.start}, but no packet is lost`;
  return finalized.damage ? finalized : { ...finalized, warnings: [warning, ...(finalized.warnings ?? [])] };
}

/** New checksums must not vouch for damaged bytes, so these are mended, or else left out and noted. */
async function finalizeDamaged(source: CheckedSource, output: ByteStore, options: FinalizeOptions): Promise<Finalized> {
  const opened = await draftIn(source);
  if (!opened) return finalizeAny(source, output, options, true);
  const salvaged = await salvage(opened.draft);
  const stamp = (metadata: RecordingMetadata): void => {
    salvaged.stamp(metadata);
    options.stamp?.(metadata);
  };
  const finalized = await finalizeDraft(salvaged.source, output, { ...options, stamp }, true);
  return { ...finalized, damage: salvaged.damage ?? finalized.damage };
}

async function finalizeAny(
  source: ByteSource,
  output: ByteStore,
  options: FinalizeOptions,
  isChecked: boolean,
): Promise<Finalized> {
  if ((await requireAsf(source)) === 'draft') return finalizeDraft(source, output, options, isChecked);
  const file = await openPlayable(source);
  const map = await ReplayMap.open(file);
  if (map?.isWhole) return finalizeDraft(map, output, options, isChecked);
  const needsPackets = options.format === 'draft' || options.payload?.length || options.description;
  if (needsPackets && !map?.size) throw noReplayMap(file);
  // A truncated replay map and the frames that it no longer covers cannot both go into one file.
  const cut = map && { cause: 'the replay map is cut off', unreadBytes: source.size - (file.dataEnd ?? 0) };
  if (map && needsPackets) return finalizeDraft(map, output, options, isChecked);
  const repaired = await repairPlayable(file, output, options.parity, options.onProgress);
  return { format: 'playable', ...repaired, damage: repaired.damage ?? cut, replays: false };
}

async function finalizeDraft(
  source: ByteSource,
  output: ByteStore,
  { format, clock, mix, parity, roomForMix, scratch, stamp, onProgress, payload, description }: FinalizeOptions,
  isChecked: boolean,
): Promise<Finalized> {
  const file = await DraftFile.open(source, true);
  const others = (await file.trailing()).filter(({ id }) => id !== DRAFT_INDEX_ID && id !== INTEGRITY_ID);
  const { metadata } = file;
  const hasLostChecksums = !isChecked && !file.isLive && metadata.own('checksums') !== undefined;
  if (hasLostChecksums) noteDamage(metadata, LOST_CHECKSUMS);
  const header = headerOf(metadata);
  const newTimeline = (): Timeline => new Timeline(() => clock ?? metadata.clock);
  let timeline = newTimeline();
  let whyDraft: string | undefined;
  const observe = (batch: Batch): void => {
    try {
      if (whyDraft === undefined) timeline.observe(mediaBatch(header, batch));
    } catch (error) {
      whyDraft = failure(error);
    }
  };
  const overrides = { payload, description };
  const summary = await summarizeWithFormats(file, overrides, {
    observe: format === 'playable' ? observe : undefined,
    onProgress: (done) => onProgress?.(FIRST_PASS_SHARE * done),
    stamp: () => stampHeader(metadata, { clock, mix, parity, stamp }),
    onRestart: () => {
      timeline = newTimeline();
      whyDraft = undefined;
    },
  });
  const { head, index, damage, cleanPoints, needsRetiming, amend } = summary;
  const resultWith = (more: string[] = []): Pick<Finalized, 'damage' | 'replays' | 'warnings'> => {
    const warnings = [
      ...(hasLostChecksums ? [LOST_CHECKSUMS] : []),
      ...summary.warnings,
      ...formatNotes(metadata),
      ...more,
    ];
    return { damage, replays: true, ...(warnings.length > 0 && { warnings }) };
  };

  const reached = (position: number): void =>
    onProgress?.(FIRST_PASS_SHARE + ((1 - FIRST_PASS_SHARE) * position) / source.size);

  async function* amended(spares?: Buffer[]): DraftPieces {
    for await (const batch of spares ? file.batches({ spares }) : file.borrowedBatches()) {
      amend(batch);
      yield batch;
      reached(batch.chunk.position);
    }
  }

  async function* copied(): DraftPieces {
    let position = file.data.start;
    for await (const chunk of chunksOf(source, position, file.data.end)) {
      yield chunk;
      position += chunk.length;
      reached(position);
    }
  }

  async function* pieces(data: DraftPieces, end: Buffer): DraftPieces {
    yield* split(head);
    yield* data;
    for (const { position, size } of others) yield* chunksOf(source, position, position + size);
    yield* split(end);
  }

  if (format === 'playable' && whyDraft === undefined) {
    // If a codec fails or the disk fills up, fall back to a draft file so that the recording is not lost.
    try {
      timeline.end();
      const written = await writePlayable(metadata, timeline, (spares) => pieces(amended(spares), index), {
        output,
        scratch,
        roomForMix,
      });
      if (written.bytes !== undefined) return { format, bytes: written.bytes, ...resultWith(written.warnings) };
      whyDraft = nothingPlays(written.outcomes);
    } catch (error) {
      whyDraft = failure(error);
    }
    await Promise.all([output.clear(), scratch.clear()]);
  }
  const dataEnd = head.length + file.data.end - file.data.start;
  const sealer = new Sealer(output, dataEnd, { parityPercent: parityPercentOf(metadata) });
  for (const position of [head.length, dataEnd]) sealer.cut(position);
  const appender = new Appender(sealer);
  for await (const piece of pieces(needsRetiming || cleanPoints.length > 0 ? amended() : copied(), NO_BYTES))
    await appender.append(Buffer.isBuffer(piece) ? piece : piece.chunk.bytes);
  await appender.settle();
  const { indexAt, fileBytes } = sealer.reserve(appender.position, index.length);
  await sealer.write(index, indexAt);
  await sealer.seal();
  return { format: 'draft', bytes: fileBytes, ...resultWith(), ...(whyDraft && { whyDraft }) };
}

/** Adds to the complete header what the caller has asked for. */
export function stampHeader(
  metadata: RecordingMetadata,
  { clock, mix, parity, stamp }: Pick<FinalizeOptions, 'clock' | 'mix' | 'parity' | 'stamp'>,
): void {
  if (clock && clock !== metadata.clock) metadata.apply({ descriptions: [[ownRecord('clock', clock)]] });
  if (mix && mix !== metadata.mix) metadata.apply({ descriptions: [[ownRecord('mix', mix)]] });
  stampIntegrity(metadata, parity);
  stamp?.(metadata);
}

function* split(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}

function failure(error: unknown): string {
  return `translation failed: ${messageOf(error)}`;
}

function nothingPlays(outcomes: readonly Outcome[]): string {
  const reasons = outcomes.slice(0, 3).map(({ stream, reason }) => `stream ${stream}: ${reason}`);
  return `there is nothing to translate${reasons.length > 0 ? ` (${reasons.join('; ')}${outcomes.length > 3 ? '; …' : ''})` : ''}`;
}

import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { messageOf } from '../errors.js';
import type { Timeline } from '../frames/timeline.js';
import type { ByteStore } from '../io/store.js';
import { type MixPlan, planMix } from '../mix/plan.js';
import { mixWarnings } from '../mix/warnings.js';
import type { Outcome } from '../replay-map/format.js';
import { type DraftPieces, PlayableWriter } from './playable.js';

interface PlayableStores {
  output: ByteStore;
  scratch: ByteStore;
  roomForMix: (() => Promise<number>) | undefined;
}

export interface WrittenPlayable {
  /** Undefined if there turned out to be nothing to play. */
  bytes: number | undefined;
  outcomes: Outcome[];
  warnings: string[];
}

/** A file that cannot have its mix, for want of a stream number or of disk space, is written again without it. */
export async function writePlayable(
  metadata: RecordingMetadata,
  timeline: Timeline,
  pieces: (spares: Buffer[]) => DraftPieces,
  { output, scratch, roomForMix }: PlayableStores,
): Promise<WrittenPlayable> {
  const write = async (plan: MixPlan | undefined, warnings: string[]): Promise<WrittenPlayable> => {
    const writer = new PlayableWriter(metadata, timeline);
    if (plan) await writer.addMix(plan, (await roomForMix?.()) ?? Infinity);
    return { bytes: await writer.write(pieces, output, scratch), outcomes: writer.outcomes, warnings };
  };
  if (metadata.mix === 'none' || timeline.sources.length < 2) return write(undefined, []);
  const { mix: choice, sessions } = metadata;
  const plan = planMix(timeline, choice, { sessions });
  try {
    return await write(plan, mixWarnings(timeline, choice, sessions, plan));
  } catch (error) {
    if (!plan) throw error;
    await Promise.all([output.clear(), scratch.clear()]);
    return write(undefined, [`the voices are not mixed: ${messageOf(error)}`]);
  }
}

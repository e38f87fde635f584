import { DRAFT_INDEX_ID } from '../asf/draft/index-object.js';
import { Appender, type ByteSink, type ByteSource, chunksOf } from '../io/store.js';
import { DraftFile } from './draft-file.js';
import { requireDraft } from './file-kind.js';
import { type Damage, survey } from './survey.js';

export interface FinalizeOptions {
  /** Called often, with a fraction from 0 to 1. */
  onProgress?: ((done: number) => void) | undefined;
}

export interface Finalized {
  format: 'draft';
  bytes: number;
  /** Set if part of the input could not be read, and is not in the output. */
  damage: Damage | undefined;
}

/** Writes the finished form of a recording, whether the input is live, cut off or already finished. */
export async function finalize(
  source: ByteSource,
  sink: ByteSink,
  { onProgress }: FinalizeOptions = {},
): Promise<Finalized> {
  await requireDraft(source);
  const file = await DraftFile.open(source, true);
  const others = (await file.trailing()).filter(({ id }) => id !== DRAFT_INDEX_ID);
  const { head, index, damage, amend } = await survey(file, ({ chunk }) =>
    onProgress?.(chunk.position / source.size / 2),
  );
  const output = new Appender(sink);
  await output.append(head);
  for await (const batch of file.batches()) {
    amend(batch);
    await output.append(batch.chunk.bytes);
    onProgress?.(0.5 + batch.chunk.position / source.size / 2);
  }
  for (const { position, size } of others) {
    for await (const chunk of chunksOf(source, position, position + size)) await output.append(chunk);
  }
  await output.append(index);
  await output.settle();
  return { format: 'draft', bytes: output.position, damage };
}

/** Settles the formats of a file's streams, where they are missing, wrong or overridden. */
import { isError } from '../../errors.js';
import type { Overrides } from '../../recognition/given.js';
import type { DraftFile } from '../draft-file.js';
import { type DraftSummary, type SummaryHooks, summarize } from '../draft-summary.js';
import type { Described } from './describe.js';
import { Sampler } from './sampler.js';

/** Opening a finished file reads no more than this to recognise its streams. Finalizing sees all of it. */
const MAX_PROBE_BYTES = 16 * 1024 * 1024;

const UNCHANGED: Described = { changed: new Set(), warnings: [] };

function hasOverrides({ payload, description }: Overrides): boolean {
  return Boolean(payload?.length || description);
}

async function describe({ metadata }: DraftFile, sampler: Sampler, overrides: Overrides): Promise<Described> {
  if (!sampler.hasDoubts() && !hasOverrides(overrides) && metadata.ownList('payload').length === 0) return UNCHANGED;
  return (await import('./describe.js')).describeStreams(metadata, sampler, overrides);
}

/**
 * `summarize`, which also samples the streams. Keyframes and times depend on the formats, so if one changes,
 * `onRestart` is called and the pass is made again.
 */
export async function summarizeWithFormats(
  file: DraftFile,
  overrides: Overrides,
  { onRestart, ...hooks }: SummaryHooks & { onRestart?: () => void } = {},
): Promise<DraftSummary & Described> {
  const sampler = new Sampler(file.metadata, hasOverrides(overrides));
  let described = UNCHANGED;
  const stamp = async (): Promise<void> => {
    described = await describe(file, sampler, overrides);
    await hooks.stamp?.();
  };
  const first = await summarize(file, { ...hooks, sampler, stamp });
  if (described.changed.size === 0) return { ...first, ...described };
  onRestart?.();
  // The first pass has reported its progress, and has cut off any damage.
  return { ...(await summarize(file, { observe: hooks.observe })), damage: first.damage, ...described };
}

/** For a finished file, whose packets are read only if it is from before recognition or if formats are given. */
export async function probeFormats(file: DraftFile, overrides: Overrides): Promise<Described> {
  const { metadata } = file;
  const isUntried = metadata.rtpStreams.some(
    ({ number, format, encrypted }) => !format.encoding && !encrypted && !metadata.own('format/basis', number),
  );
  if (!isUntried && !hasOverrides(overrides)) return UNCHANGED;
  const sampler = new Sampler(metadata, hasOverrides(overrides));
  try {
    for await (const { packets, chunk } of file.borrowedBatches()) {
      sampler.observe(packets);
      if (sampler.isFull || chunk.offset >= MAX_PROBE_BYTES) break;
    }
  } catch (error) {
    // Whoever reads that far is told of the damage.
    if (!isError(error, 'DAMAGED')) throw error;
  }
  return describe(file, sampler, overrides);
}

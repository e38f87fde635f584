/** Finishes a recording, and says what became of it. */
import { AsfrecError, messageOf } from '../../src/errors.js';
import { type Finished, type FinishOptions, finishPart } from '../disk/finish.js';
import { formatBytes } from '../settings/units.js';
import { print, terminal } from './terminal.js';

export async function finishWithProgress(part: string, output: string, options: FinishOptions): Promise<Finished> {
  try {
    return await terminal.withProgress('finalizing', (onProgress) =>
      finishPart(part, output, { ...options, onProgress }),
    );
  } catch (error) {
    if (!(error instanceof AsfrecError) || error.message.startsWith(part)) throw error;
    throw new AsfrecError(error.code, `${messageOf(error)}; the recording is kept in ${part}`, { cause: error });
  }
}

/** Prints a summary of the written file. `contents` adds details, such as the packet count. */
export function announce(
  { path, format, bytes, damage, setAside, whyDraft, replays, warnings = [] }: Finished,
  ...contents: string[]
): void {
  for (const warning of warnings) terminal.warn(warning);
  if (damage) {
    const kept = setAside ? `; the original is kept as ${setAside}` : '';
    const size = formatBytes(damage.unreadBytes);
    terminal.warn(
      `${damage.cause}; ${damage.isPassedOver ? size : `the ${size} from there on`} could not be read${kept}`,
    );
  }
  if (whyDraft) terminal.warn(`${whyDraft}; the file stays in the draft format, which replays but does not play`);
  print([
    `${path}: ${[...contents, formatBytes(bytes), replays ? `${format} format` : 'repaired, with no replay map'].join(', ')}`,
  ]);
}

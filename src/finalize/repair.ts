import type { PlayableFile } from '../asf/playable/file.js';
import { extensionOf } from '../asf/playable/header.js';
import { repair } from '../asf/playable/repair.js';
import { INTEGRITY_ID, INTEGRITY_MARK, isMarked } from '../integrity/layout.js';
import { Sealer } from '../integrity/sealer.js';
import type { ByteStore, Damage } from '../io/store.js';
import { counted } from '../text.js';

/** Repairs a playable file that does not replay. Another program's file gets checksums only with `parityPercent`. */
export async function repairPlayable(
  file: PlayableFile,
  output: ByteStore,
  parityPercent: number | undefined,
  onProgress: ((done: number) => void) | undefined,
): Promise<{ bytes: number; damage: Damage | undefined; warnings?: string[] }> {
  const { source, header, properties } = file;
  const content = extensionOf(header);
  const needsMark = parityPercent !== undefined && !isMarked(header);
  const marked = needsMark
    ? { ...header, extension: [{ content: { ...content, unknown: [...(content.unknown ?? []), INTEGRITY_MARK] } }] }
    : header;
  const sink = isMarked(marked)
    ? new Sealer(output, source.size, { parityPercent: parityPercent ?? 0, packetBytes: properties.packetBytes })
    : output;
  const trailing = file.trailing.filter(({ id }) => id !== INTEGRITY_ID);
  const { rebuiltPackets, ...repaired } = await repair({ ...file, header: marked, trailing }, sink, onProgress);
  const warnings = [`rebuilt ${counted(rebuiltPackets, 'data packet')} from the file's parity packets`];
  return { ...repaired, ...(rebuiltPackets > 0 && { warnings }) };
}

import { randomUUID } from 'node:crypto';
import { largest, sum } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { Appender, type ByteSink, chunksOf, type Damage } from '../../io/store.js';
import { encodeHead, type PlayableFile } from './file.js';
import { extensionOf, FILE_FLAG, isProtected, streamsOf, TICKS_PER_MS } from './header.js';
import { indexKindOf } from './indexes.js';
import { scanPackets } from './scan.js';

/** Copies any writer's whole packets as they are, under a header whose totals are true and with new indexes. */
export async function repair(
  file: PlayableFile,
  sink: ByteSink,
  onProgress?: (done: number) => void,
): Promise<{ bytes: number; damage: Damage | undefined }> {
  const { source, header, dataStart } = file;
  if (isProtected(header)) throw new AsfrecError('PROTECTED', 'it is protected by DRM, and is left alone');
  const scan = await scanPackets(file, (done) => onProgress?.(done / 2));
  const streams = streamsOf(header);
  if (scan.packets === 0 || streams.length === 0)
    throw new AsfrecError('DAMAGED', 'it has no whole data packet, or no stream');

  const playMs = Math.max(
    file.properties.prerollMs,
    largest(scan.streams.values(), ({ endMs }) => endMs),
  );
  const properties = {
    ...file.properties,
    fileId: randomUUID(),
    packets: scan.packets,
    playTicks: playMs * TICKS_PER_MS,
    sendTicks: scan.sendMs * TICKS_PER_MS,
    flags: FILE_FLAG.seekable,
  };
  const index = scan.indexer.finish(streams, properties.fileId, playMs);
  // The other two kinds of index are not rebuilt. They stay valid as long as every packet is kept.
  const kept = file.trailing.filter(({ id }) => indexKindOf(id) !== 'simple' && indexKindOf(id) !== 'index');
  const kinds = kept.map(({ id }) => indexKindOf(id));
  const content = {
    ...extensionOf(header),
    indexParameters: [index.parameters],
    ...(!kinds.includes('mediaObject') && { objectIndexParameters: [] }),
    ...(!kinds.includes('timecode') && { timecodeIndexParameters: [] }),
  };

  const output = new Appender(sink);
  const trailingBytes = sum(kept, ({ size }) => size) + index.bytes.length;
  await output.append(encodeHead({ ...header, extension: [{ content }] }, properties, trailingBytes));
  for (const { position, size } of [{ position: dataStart, size: scan.packets * properties.packetBytes }, ...kept]) {
    for await (const chunk of chunksOf(source, position, position + size)) {
      await output.append(chunk);
      onProgress?.(Math.min(1, 0.5 + output.position / source.size / 2));
    }
  }
  await output.append(index.bytes);
  await output.settle();
  return { bytes: output.position, damage: scan.damage };
}

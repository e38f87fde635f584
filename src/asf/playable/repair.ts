import { randomUUID } from 'node:crypto';
import { largest, sum } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import { Appender, type ByteSink, chunksOf, type Damage } from '../../io/store.js';
import { encodeHead, type PlayableFile } from './file.js';
import { extensionOf, FILE_FLAG, isProtected, streamsOf, TICKS_PER_MS } from './header.js';
import { indexKindOf } from './indexes.js';
import { withParity } from './parity-packets.js';
import { packetsOf, scanPackets } from './scan.js';

/** A sink that adds an object of its own, such as checksums, once all else has been written. */
export interface SealingSink extends ByteSink {
  /** Marks the data's start, and then its end. */
  cut(position: number): void;
  reserve(position: number, indexBytes: number): { indexAt: number; fileBytes: number };
  seal(): Promise<void>;
}

/** Copies any writer's whole packets as they are, under a header whose totals are true and with new indexes. */
export async function repair(
  file: PlayableFile,
  sink: ByteSink | SealingSink,
  onProgress?: (done: number) => void,
): Promise<{ bytes: number; damage: Damage | undefined; rebuiltPackets: number }> {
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

  const headWith = (trailingBytes: number): Buffer =>
    encodeHead({ ...header, extension: [{ content }] }, properties, trailingBytes);
  const [headBytes, dataBytes] = [headWith(0).length, scan.packets * properties.packetBytes];
  const keptEnd = headBytes + dataBytes + sum(kept, ({ size }) => size);
  const sealer = 'seal' in sink ? sink : undefined;
  for (const position of [headBytes, headBytes + dataBytes]) sealer?.cut(position);
  const { indexAt = keptEnd, fileBytes = keptEnd + index.bytes.length } =
    sealer?.reserve(keptEnd, index.bytes.length) ?? {};

  const output = new Appender(sink);
  await output.append(headWith(fileBytes - headBytes - dataBytes));
  const data =
    scan.rebuiltPackets > 0 ? rebuilt(file, scan.packets) : chunksOf(source, dataStart, dataStart + dataBytes);
  for (const chunks of [data, ...kept.map(({ position, size }) => chunksOf(source, position, position + size))]) {
    for await (const chunk of chunks) {
      await output.append(chunk);
      onProgress?.(Math.min(1, 0.5 + output.position / source.size / 2));
    }
  }
  await output.settle();
  await sink.write(index.bytes, indexAt);
  await sealer?.seal();
  return { bytes: fileBytes, damage: scan.damage, rebuiltPackets: scan.rebuiltPackets };
}

async function* rebuilt(file: PlayableFile, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const packet of withParity(packetsOf(file), { rebuiltPackets: 0, damagedCycles: 0 })) {
    if (left-- === 0) return;
    yield packet;
  }
}

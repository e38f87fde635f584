import { sum } from '../../collections.js';
import { damaged } from '../../io/cursor.js';
import { withBlankHoles } from '../../io/damage.js';
import type { ByteSource } from '../../io/store.js';
import { encode } from '../fields.js';
import { bodyOf, type Extent, encodeObject, extentAt, extentsFrom, OBJECT_HEAD_BYTES, objectHead } from '../objects.js';
import {
  DATA_HEAD,
  DATA_HEAD_BYTES,
  DATA_ID,
  FILE_FLAG,
  type FileProperties,
  PLAYABLE_HEADER,
  type PlayableHeader,
} from './header.js';

/** 8.2.14 wants less than 64 KB; some writers allow a little more. */
const PACKET_BYTES = { min: 16, max: 1024 * 1024 } as const;

/** A file in the shipped ASF, from any writer. */
export interface PlayableFile {
  source: ByteSource;
  header: PlayableHeader;
  properties: FileProperties;
  /** Where the first packet lies. */
  dataStart: number;
  /** Undefined if the writer never said, as under the Broadcast flag. It may lie beyond a file that was cut off. */
  dataEnd: number | undefined;
  /** The whole objects after the data. */
  trailing: Extent[];
}

export async function openPlayable(source: ByteSource): Promise<PlayableFile> {
  const extent = await extentAt(source, 0, 'the header');
  const header = PLAYABLE_HEADER.body.read(await bodyOf(source, extent, 'the header'));
  const [properties] = header.file ?? [];
  if (!properties) throw damaged('the header has no File Properties Object', 0);
  if (properties.packetBytes < PACKET_BYTES.min || properties.packetBytes > PACKET_BYTES.max) {
    throw damaged(`the header claims packets of ${properties.packetBytes} bytes`, 0);
  }
  if (properties.prerollMs >= 2 ** 32) throw damaged('the preroll is longer than any presentation time', 0);
  const data = await extentAt(source, extent.size, 'the data');
  if (data.id !== DATA_ID) throw damaged('the Data Object is missing', extent.size);
  const file = {
    source,
    header,
    properties,
    dataStart: extent.size + DATA_HEAD_BYTES,
    dataEnd: undefined,
    trailing: [],
  };
  if (data.size <= DATA_HEAD_BYTES) return file;
  const dataEnd = extent.size + data.size;
  const trailing = await extentsFrom(withBlankHoles(source), dataEnd);
  // Under the Broadcast flag the size may be stale. It is trusted if whole objects fill the rest of the file.
  const isSizeConfirmed = dataEnd + sum(trailing, ({ size }) => size) === source.size;
  return properties.flags & FILE_FLAG.broadcast && !isSizeConfirmed ? file : { ...file, dataEnd, trailing };
}

/**
 * All that comes before the packets, with the file's size worked out from `trailingBytes`. Given `length`, a Padding
 * Object makes it that long.
 */
export function encodeHead(
  header: PlayableHeader,
  properties: FileProperties,
  trailingBytes: number,
  length?: number,
): Buffer {
  const { fileId, packets, packetBytes } = properties;
  const bareLength = encodeObject(PLAYABLE_HEADER, { ...header, file: [properties] }).length + DATA_HEAD_BYTES;
  const padding = length === undefined ? {} : { padding: [Buffer.alloc(length - bareLength - OBJECT_HEAD_BYTES)] };
  const fileBytes = (length ?? bareLength) + packets * packetBytes + trailingBytes;
  return Buffer.concat([
    encodeObject(PLAYABLE_HEADER, { ...header, ...padding, file: [{ ...properties, fileBytes }] }),
    objectHead(DATA_ID, DATA_HEAD_BYTES + packets * packetBytes),
    encode(DATA_HEAD, { fileId, packets }),
  ]);
}

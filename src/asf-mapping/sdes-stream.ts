/** The data of an SDES media stream (Appendix D). Its "UTF-2" is the early name of UTF-8. */

import type { DescriptionRecord } from '../asf/draft/header.js';
import { encode, lengthOf, struct, text, u16 } from '../asf/fields.js';
import { Cursor } from '../io/cursor.js';
import { SDES_NAMES, type SdesName } from '../rtp/rtcp.js';
import type { RecordingMetadata } from './metadata.js';
import { ownRecord, toCount } from './records.js';

const utf8 = text('utf8', 1, '');
const sdesItem = struct({
  typeSize: lengthOf(u16, 'name'),
  valueSize: lengthOf(u16, 'value'),
  name: utf8,
  value: utf8,
});

export interface SdesItem {
  name: SdesName;
  value: string;
}

export function encodeSdesItem(item: SdesItem): Buffer {
  return encode(sdesItem, item);
}

export function decodeSdesItems(data: Buffer, position: number): SdesItem[] {
  const items: SdesItem[] = [];
  for (const input = new Cursor(data, position); input.remaining > 0; ) {
    const item = sdesItem.read(input);
    const name = SDES_NAMES.find((known) => known === item.name);
    if (name) items.push({ name, value: item.value });
  }
  return items;
}

/** A copy in the header of an item in an SDES stream, for a replay that starts after it. */
export function sdesChangeRecord(
  stream: number,
  index: number,
  timeMs: number,
  { name, value }: SdesItem,
): DescriptionRecord {
  return ownRecord(`sdes/${index}`, `${timeMs} ${name} ${value}`, stream);
}

export function sdesChangesBefore(metadata: RecordingMetadata, stream: number, endMs: number): SdesItem[] {
  return metadata.ownList('sdes', stream).flatMap((change) => {
    const [timeMs, type, ...words] = change.split(' ');
    const name = SDES_NAMES.find((known) => known === type);
    return name && toCount(timeMs) < endMs ? [{ name, value: words.join(' ') }] : [];
  });
}

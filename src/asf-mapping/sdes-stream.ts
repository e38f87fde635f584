/** The data of an SDES media stream (Appendix D). Its "UTF-2" is the early name of UTF-8. */
import { encode, lengthOf, struct, text, u16 } from '../asf/fields.js';
import { Cursor } from '../io/cursor.js';
import { SDES_NAMES, type SdesName } from '../rtp/rtcp.js';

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

/** Data packets as any writer may lay them out (ASF 01.20.05, section 5.2). */
import type { Cursor } from '../../io/cursor.js';

export const PACKET_BIT = { multiple: 0x01, opaque: 0x10, errorCorrection: 0x80 } as const;
export const KEY_FRAME_BIT = 0x80;

export const CORRECTION_TYPE = { data: 1, parity: 2 } as const;

/** 5.2.1 */
export interface ErrorCorrection {
  /** With its flags. The parity covers all that follows. */
  bytes: number;
  type: number;
  number: number;
  cycle: number;
}

export function correctionOf([flags = 0, first = 0, cycle = 0]: Buffer): ErrorCorrection | undefined {
  if ((flags & 0xe0) !== PACKET_BIT.errorCorrection || (flags & 0x0f) < 2) return undefined;
  return { bytes: 1 + (flags & 0x0f), type: first & 0x0f, number: first >> 4, cycle };
}

/** A media object, or a fragment of one. */
export interface Payload {
  stream: number;
  key: boolean;
  objectNumber: number;
  /** Of `data` within the object. */
  offset: number;
  objectBytes: number;
  /** With the preroll. */
  timeMs: number;
  compressed: boolean;
  data: Buffer;
}

export interface DataPacket {
  errorCorrection: boolean;
  multiple: boolean;
  sendTimeMs: number;
  durationMs: number;
  payloads: Payload[];
}

/** A field whose width two bits give: absent, or 8, 16 or 32 bits. */
function coded(input: Cursor, flags: number, shift: number): number {
  const type = (flags >> shift) & 3;
  return type === 0 ? 0 : type === 1 ? input.u8() : type === 2 ? input.u16() : input.u32();
}

/** `input` holds one packet. Undefined for one that has only error correction data, such as parity. */
export function readPacket(input: Cursor): DataPacket | undefined {
  const packetBytes = input.remaining;
  let flags = input.u8();
  const errorCorrection = (flags & PACKET_BIT.errorCorrection) !== 0;
  if (errorCorrection) {
    if (flags & 0x60) input.fail('a packet has error correction data of an unknown length');
    if (flags & PACKET_BIT.opaque) return undefined;
    const [first = 0] = input.take(flags & 0x0f);
    if ((first & 0x0f) === CORRECTION_TYPE.parity) return undefined;
    flags = input.u8();
  }
  const widths = input.u8();
  if (widths >> 6 !== 1) input.fail('this is not a data packet');
  const usedBytes = coded(input, flags, 5) || packetBytes;
  coded(input, flags, 1);
  const paddingBytes = coded(input, flags, 3);
  const [sendTimeMs, durationMs] = [input.u32(), input.u16()];
  const body = input.slice(input.remaining - paddingBytes - (packetBytes - usedBytes));

  const multiple = (flags & PACKET_BIT.multiple) !== 0;
  const payloadFlags = multiple ? body.u8() : 1;
  const payloads: Payload[] = [];
  for (let count = payloadFlags & 0x3f; count > 0; count--) {
    const [stream, objectNumber, offset] = [body.u8(), coded(body, widths, 4), coded(body, widths, 2)];
    const replicated = body.slice(coded(body, widths, 0));
    const data = body.slice(multiple ? coded(body, payloadFlags, 6) : body.remaining);
    const common = { stream: stream & ~KEY_FRAME_BIT, key: stream >= KEY_FRAME_BIT, objectNumber };
    if (replicated.remaining === 1) payloads.push(...decompress(common, offset, replicated.u8(), data));
    else payloads.push({ ...common, offset, compressed: false, ...readWhole(replicated, data, offset, sendTimeMs) });
  }
  return { errorCorrection, multiple, sendTimeMs, durationMs, payloads };
}

function readWhole(
  replicated: Cursor,
  input: Cursor,
  offset: number,
  sendTimeMs: number,
): Pick<Payload, 'objectBytes' | 'timeMs' | 'data'> {
  const data = input.rest();
  if (replicated.remaining === 0) return { objectBytes: offset + data.length, timeMs: sendTimeMs, data };
  return { objectBytes: replicated.u32(), timeMs: replicated.u32(), data };
}

/** 5.2.3.2: whole objects at even intervals, each after a length byte. */
function* decompress(
  first: Pick<Payload, 'stream' | 'key' | 'objectNumber'>,
  timeMs: number,
  deltaMs: number,
  input: Cursor,
): Generator<Payload> {
  for (let i = 0; input.remaining > 0; i++) {
    const data = input.take(input.u8());
    const objectNumber = (first.objectNumber + i) & 0xff;
    yield {
      ...first,
      objectNumber,
      offset: 0,
      objectBytes: data.length,
      timeMs: timeMs + i * deltaMs,
      compressed: true,
      data,
    };
  }
}

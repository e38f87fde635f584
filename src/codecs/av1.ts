/** AV1, as the Alliance for Open Media's RTP payload format carries it. A frame here is a temporal unit. */
import { BitReader } from '../io/bits.js';
import { join, lengthOf, MALFORMED, Span, sliceParts } from '../io/span.js';
import { Writer } from '../io/writer.js';
import {
  type Picture,
  TRAIT,
  type VideoCodec,
  type VideoDepacketizer,
  type VideoFormat,
  videoFormat,
} from './codec.js';

const BIT = { continued: 0x80, continues: 0x40, newSequence: 0x08 } as const;
const OBU = { sequence: 1, delimiter: 2, frameHeader: 3, frame: 6, tileList: 8, padding: 15 } as const;
const OBU_BIT = { extension: 0x04, size: 0x02 } as const;
const LEFT_OUT = new Set<number>([OBU.delimiter, OBU.tileList, OBU.padding]);
const DELIMITER = Span.of((OBU.delimiter << 3) | OBU_BIT.size, 0);
const MAX_SEQUENCE_BYTES = 512;

const typeOf = (obu: Span): number => (obu.u8(0) >> 3) & 0x0f;

function readLeb128(bytes: Span, start: number): { value: number; end: number } {
  let value = 0;
  for (let at = start; at < start + 8; at++) {
    value += (bytes.u8(at) & 0x7f) * 128 ** (at - start);
    if (bytes.u8(at) < 0x80) return { value, end: at + 1 };
  }
  throw MALFORMED;
}

/** If the payload counts its elements, the last has no length. */
function elementsOf(payload: Span): Span[] {
  const count = (payload.u8(0) >> 4) & 3;
  const elements: Span[] = [];
  for (let at = 1; at < payload.length; ) {
    const { value, end } =
      elements.length === count - 1 ? { value: payload.length - at, end: at } : readLeb128(payload, at);
    at = end + value;
    elements.push(payload.slice(end, at));
  }
  return elements;
}

function traitsOf(payload: Span): number {
  if (payload.u8(0) & BIT.continued) return 0;
  const types = elementsOf(payload).map(typeOf);
  const isEntry = payload.u8(0) & BIT.newSequence || types.includes(OBU.sequence);
  const hasPicture = types.includes(OBU.frame) || types.includes(OBU.frameHeader);
  return TRAIT.start | (isEntry ? TRAIT.key : 0) | (hasPicture ? TRAIT.picture : 0);
}

function obusOf(payloads: readonly Span[]): Span[][] {
  const obus: Span[][] = [];
  let isOpen = false;
  for (const payload of payloads) {
    if (Boolean(payload.u8(0) & BIT.continued) !== isOpen) throw MALFORMED;
    for (const [i, element] of elementsOf(payload).entries()) {
      if (i === 0 && isOpen) obus.at(-1)?.push(element);
      else obus.push([element]);
    }
    isOpen = (payload.u8(0) & BIT.continues) !== 0;
  }
  if (isOpen) throw MALFORMED;
  return obus;
}

/** RTP leaves an OBU's size out, and a file needs it. */
function withSize(obu: Span[]): { head: Span; body: Span[] } {
  const start = new Span(join(obu, 10));
  const header = start.slice(0, start.u8(0) & OBU_BIT.extension ? 2 : 1);
  const body = sliceParts(obu, start.u8(0) & OBU_BIT.size ? readLeb128(start, header.length).end : header.length);
  const head = new Writer(10)
    .u8(header.u8(0) | OBU_BIT.size)
    .bytes(header.slice(1).view)
    .varint(lengthOf(body));
  return { head: new Span(head.written), body };
}

/** AV1 bitstream specification, 5.5.1. */
function readSequence(bits: BitReader): { isStill: boolean; format: VideoFormat | undefined } {
  const isStill = bits.skip(4).flag();
  if (isStill) bits.skip(5);
  else skipOperatingPoints(bits);
  const [widthBits, heightBits] = [bits.read(4) + 1, bits.read(4) + 1];
  return {
    isStill,
    format: videoFormat('AV1', 'AV01', { width: bits.read(widthBits) + 1, height: bits.read(heightBits) + 1 }),
  };
}

function skipOperatingPoints(bits: BitReader): void {
  let delayBits = 0;
  if (bits.flag()) {
    if (bits.skip(64).flag()) bits.ue();
    if (bits.flag()) {
      delayBits = bits.read(5) + 1;
      bits.skip(42);
    }
  }
  const hasDisplayDelay = bits.flag();
  for (let points = bits.read(5) + 1; points > 0; points--) {
    if (bits.skip(12).read(5) > 7) bits.skip(1);
    if (delayBits > 0 && bits.flag()) bits.skip(2 * delayBits + 1);
    if (hasDisplayDelay && bits.flag()) bits.skip(4);
  }
}

class Av1Depacketizer implements VideoDepacketizer {
  #sequence: (ReturnType<typeof readSequence> & { obu: Span }) | undefined;

  assemble(payloads: readonly Span[]): Picture[] {
    const parts: Span[] = [];
    let isKey: boolean | undefined;
    for (const { head, body } of obusOf(payloads).map(withSize)) {
      const type = typeOf(head);
      if (type === OBU.sequence) {
        const bytes = join(body, MAX_SEQUENCE_BYTES);
        this.#sequence = { ...readSequence(new BitReader(bytes)), obu: new Span(join([head, ...body])) };
      } else if (!LEFT_OUT.has(type)) {
        // A new frame, of type KEY_FRAME, that is shown.
        if (type === OBU.frame || type === OBU.frameHeader)
          isKey ??= this.#sequence?.isStill || new Span(join(body, 1)).u8(0) >> 4 === 1;
        parts.push(head);
        for (const part of body) parts.push(part);
      }
    }
    if (isKey === undefined) return [];
    const sequence = isKey ? this.#sequence : undefined;
    return [{ parts: [DELIMITER, ...(sequence ? [sequence.obu] : []), ...parts], format: sequence?.format }];
  }
}

export const AV1: VideoCodec = { kind: 'video', traitsOf, open: () => new Av1Depacketizer() };

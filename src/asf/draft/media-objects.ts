/** The objects of MIDI and hotspot streams (ASF draft, 8.6 and 8.8). */
import type { Cursor } from '../../io/cursor.js';
import { struct, u16, u32 } from '../fields.js';
import { type Link, MIDI_FLAG, readLink } from './media-types.js';

export interface MidiEvent {
  delayMs: number;
  /** It restores the state after a seek, and is otherwise skipped. */
  cleanPoint: boolean;
  /** 0 for standard MIDI, or else from 1 a place in the stream's list. */
  eventClass: number;
  bytes: Buffer;
  extendedChannel?: number;
}

const MIDI_EVENT_FLAG = { sized: 1, cleanPoint: 2 } as const;

export function* midiEvents(input: Cursor, streamFlags: number): Generator<MidiEvent> {
  let runningStatus = 0;
  while (input.remaining > 0) {
    const [delayMs, flags] = [input.u16() / 10, input.u8()];
    const eventClass = (flags >> 2) | (streamFlags & MIDI_FLAG.extendedClasses ? input.u8() << 6 : 0);
    let bytes: Buffer;
    if (flags & MIDI_EVENT_FLAG.sized) {
      bytes = input.take(input.u32());
    } else {
      const first = input.u8();
      const status = first & 0x80 ? first : runningStatus;
      const dataBytes = eventClass === 0 ? midiDataBytes(status) : undefined;
      if (dataBytes === undefined) input.fail('a MIDI event does not tell its size');
      bytes = Buffer.concat([Buffer.of(first), input.take(first & 0x80 ? dataBytes : dataBytes - 1)]);
    }
    const [status = 0] = bytes;
    if (eventClass === 0 && status >= 0x80 && status < 0xf0) runningStatus = status;
    const channel = streamFlags & MIDI_FLAG.extendedChannels ? { extendedChannel: input.u8() } : {};
    yield { delayMs, cleanPoint: (flags & MIDI_EVENT_FLAG.cleanPoint) !== 0, eventClass, bytes, ...channel };
  }
}

/** How many bytes follow a status byte in MIDI 1.0. A System Exclusive message has any number. */
function midiDataBytes(status: number): number | undefined {
  if (status < 0x80 || status === 0xf0) return undefined;
  if (status < 0xf0) return status >= 0xc0 && status < 0xe0 ? 1 : 2;
  return status === 0xf2 ? 2 : status === 0xf1 || status === 0xf3 ? 1 : 0;
}

export interface Hotspot {
  id: number;
  /** In the ticks of the stream that it is bound to. */
  start: number;
  end: number;
  shape: string;
  bounds?: { left: number; top: number; right: number; bottom: number };
  cursor?: number;
  marking?: number;
  /** A place in the stream's list, or a command of its own. */
  command?: number | Link;
}

const SHAPES = ['rectangle', 'triangle', 'ellipse'];
const POLYGON = 4;
const OWN_COMMAND = 0xffff;
const hotspotHead = struct({ id: u16, start: u32, end: u32 });
const rectangle = struct({ left: u16, top: u16, right: u16, bottom: u16 });

/** The draft gives a polygon no count of its vertices, so nothing after one can be read. */
export function* hotspots(input: Cursor): Generator<Hotspot> {
  while (input.remaining > 0) {
    const [head, code] = [hotspotHead.read(input), input.u8() >> 4];
    if (code === POLYGON) {
      yield { ...head, shape: 'polygon' };
      return;
    }
    const shape = SHAPES[code] ?? input.fail('a hotspot has a reserved shape');
    const [bounds, effects, index] = [rectangle.read(input), input.u8(), input.u16()];
    const command = index === OWN_COMMAND ? readLink(input) : index;
    yield { ...head, shape, bounds, cursor: effects >> 4, marking: effects & 15, command };
  }
}

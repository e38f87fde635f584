/** The header of a Broadcast WAV file (EBU Tech 3285), which past 4 GiB is RF64 (EBU Tech 3306). */
import type { PcmFormat } from '../../audio/encoder.js';
import { Writer } from '../../io/writer.js';

const PCM_TAG = 1;
const SIZE_BYTES = { ds64: 28, format: 16, bext: 602 } as const;
/** The same in both forms: a plain file has a JUNK chunk for the room that RF64's sizes take. */
export const HEADER_BYTES: number = 12 + 4 * 8 + SIZE_BYTES.ds64 + SIZE_BYTES.format + SIZE_BYTES.bext;
const SIZE_IN_DS64 = 0xffff_ffff;
const DAY_MS = 86_400_000;

const chunk = (id: string, body: Buffer): Buffer => new Writer().ascii(id).u32(body.length).bytes(body).written;

function text(value: string, length: number): Buffer {
  const field = Buffer.alloc(length);
  field.write(value);
  return field;
}

/** In UTC. The time reference counts samples from midnight. */
function broadcastExtension(wallClockMs: number, rateHz: number): Buffer {
  const date = new Date(Math.floor(wallClockMs));
  const isValid = wallClockMs >= 0 && date.getUTCFullYear() <= 9999;
  const [iso, sinceMidnightMs] = isValid ? [date.toISOString(), wallClockMs % DAY_MS] : ['', 0];
  const [description, originator, reference] = [text('', 256), text('asfrec', 32), text('', 32)];
  const bext = new Writer().bytes(description).bytes(originator).bytes(reference);
  bext.bytes(text(iso.slice(0, 10), 10)).bytes(text(iso.slice(11, 19), 8));
  bext.u64(Math.round((sinceMidnightMs * rateHz) / 1000)).u16(1);
  return bext.zeros(SIZE_BYTES.bext - bext.written.length).written;
}

/** `wallClockMs` is that of the first sample. */
export function wavHeader({ rateHz, channels, bits }: PcmFormat, dataBytes: number, wallClockMs: number): Buffer {
  const blockBytes = (channels * bits) / 8;
  const format = new Writer()
    .u16(PCM_TAG)
    .u16(channels)
    .u32(rateHz)
    .u32(rateHz * blockBytes)
    .u16(blockBytes)
    .u16(bits);
  const described = Buffer.concat([
    chunk('fmt ', format.written),
    chunk('bext', broadcastExtension(wallClockMs, rateHz)),
  ]);
  const riffBytes = HEADER_BYTES - 8 + dataBytes + (dataBytes % 2);
  if (riffBytes < SIZE_IN_DS64) {
    const riff = new Writer().ascii('RIFF').u32(riffBytes).ascii('WAVE').bytes(described);
    return riff
      .bytes(chunk('JUNK', Buffer.alloc(SIZE_BYTES.ds64)))
      .ascii('data')
      .u32(dataBytes).written;
  }
  const sizes = new Writer()
    .u64(riffBytes)
    .u64(dataBytes)
    .u64(dataBytes / blockBytes)
    .u32(0);
  const rf64 = new Writer().ascii('RF64').u32(SIZE_IN_DS64).ascii('WAVE').bytes(chunk('ds64', sizes.written));
  return rf64.bytes(described).ascii('data').u32(SIZE_IN_DS64).written;
}

/**
 * N+1 parity, interleaved byte by byte. With P bytes of parity, the bytes of the sections that lie a multiple of P
 * apart XOR to zero. So any stretch of up to P bytes follows from the rest, the parity itself included.
 */
import type { ByteRange } from '../io/damage.js';
import type { ByteSource } from '../io/store.js';
import { xorInto } from '../io/xor.js';
import type { Layout } from './layout.js';

/** What a range must hold, given all the other bytes. It reads only those that lie a multiple of P away. */
export async function rebuild(source: ByteSource, layout: Layout, { start, end }: ByteRange): Promise<Buffer> {
  const { parityBytes, fileBytes } = layout.descriptor;
  const length = end - start;
  const [sum, spare] = [Buffer.alloc(length), Buffer.allocUnsafeSlow(length)];
  for (let row = (start % parityBytes) - parityBytes; row < fileBytes; row += parityBytes) {
    for (const section of row === start ? [] : layout.sections) {
      const [from, to] = [Math.max(row, section.start), Math.min(row + length, section.end)];
      if (from < to) xorInto(sum.subarray(from - row), await source.read(from, to - from, spare));
    }
  }
  return sum;
}

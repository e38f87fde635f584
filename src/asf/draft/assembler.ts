import { Cursor } from '../../io/cursor.js';
import { LIMITS } from '../../limits.js';
import { type DataUnit, UNIT_FLAG } from './data-unit.js';

/** A whole object, in the shape of a Data Unit that holds just it. */
export interface MediaObject extends DataUnit {
  /** For the later objects of a group: how long after the unit's own time they are presented. */
  delayMs?: number;
}

type Take = (object: MediaObject) => void;

interface Incomplete {
  first: DataUnit;
  parts: Buffer[];
  filled: number;
}

/** Undoes fragmentation and grouping. An object that lacks a fragment is left out. */
export class ObjectAssembler {
  readonly #partials = new Map<number, Incomplete>();
  #heldBytes = 0;

  /** Hands to `take` the objects that this unit completes. */
  push(unit: DataUnit, take: Take): void {
    if (unit.flags & UNIT_FLAG.fragment) this.#addFragment(unit, take);
    else if (unit.flags & UNIT_FLAG.grouped) ungroup(unit, take);
    else take(unit);
  }

  #addFragment(unit: DataUnit, take: Take): void {
    const held = this.#partials.get(unit.stream);
    this.#partials.delete(unit.stream);
    this.#heldBytes -= held?.filled ?? 0;
    const partial = unit.fragmentOffset === 0 ? begin(unit) : held;
    if (partial?.first.objectNumber !== unit.objectNumber || partial.filled !== unit.fragmentOffset) return;

    // Copied, so that a small fragment does not keep a large chunk alive.
    partial.parts.push(Buffer.from(unit.bytes.subarray(unit.dataStart, unit.dataEnd)));
    partial.filled += unit.dataEnd - unit.dataStart;
    const { first, parts, filled } = partial;
    if (filled === first.objectSize) {
      const bytes = Buffer.concat([first.bytes, ...parts]);
      take({ ...first, bytes, dataEnd: bytes.length });
    } else if (filled < first.objectSize && this.#heldBytes + filled <= LIMITS.objectBytes) {
      this.#partials.set(unit.stream, partial);
      this.#heldBytes += filled;
    }
  }
}

function begin(unit: DataUnit): Incomplete {
  const bytes = Buffer.from(unit.bytes.subarray(unit.extensionStart, unit.dataStart));
  return { first: { ...unit, bytes, extensionStart: 0, dataStart: bytes.length }, parts: [], filled: 0 };
}

function ungroup(unit: DataUnit, take: Take): void {
  const input = new Cursor(unit.bytes.subarray(unit.dataStart, unit.dataEnd), unit.offset);
  for (let index = 0, delayMs = 0; input.remaining > 0; index++) {
    if (index > 0) delayMs += input.u16();
    const length = input.u16();
    const dataStart = unit.dataStart + input.skip(length);
    const flags = index === 0 ? unit.flags : unit.flags & ~UNIT_FLAG.cleanPoint;
    const objectNumber = (unit.objectNumber + index) & 0xff;
    take({ ...unit, flags, objectNumber, delayMs, dataStart, dataEnd: dataStart + length });
  }
}

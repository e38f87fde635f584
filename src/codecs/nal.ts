/** What H.264 and H.265 share: NAL units sent alone, aggregated or in fragments, and stored as Annex B. */
import { groupBy } from '../collections.js';
import { BitReader } from '../io/bits.js';
import { join, MALFORMED, Span, sliceParts, unlessMalformed } from '../io/span.js';
import { formatParameter, type PayloadFormat } from '../sdp/payload-format.js';
import { isKeyframe, type Picture, TRAIT, type VideoCodec, type VideoDepacketizer, type VideoFormat } from './codec.js';
import { startCodes } from './start-codes.js';

export interface ParameterSet {
  id: number;
  /** Of a sequence parameter set. */
  format?: VideoFormat | undefined;
}

export interface NalSyntax {
  headerBytes: 1 | 2;
  types: { aggregate: number; fragment: number; delimiter: number };
  /**
   * Maps each parameter set's NAL unit type to the `a=fmtp` parameter that may carry it, in the order that decoders
   * need.
   */
  parameterSets: ReadonlyMap<number, string>;
  typeOf(unit: Span): number;
  isSlice(type: number): boolean;
  /** The header of the unit that a fragment is from. */
  fragmentHeader(payload: Span): Span;
  /** `body` is the unit after its header, or the start of that. */
  traitsOf(type: number, body: Span): number;
  readParameterSet(type: number, bits: BitReader): ParameterSet;
  /** Why a stream of this format cannot be translated. */
  refusal(format: PayloadFormat): string | undefined;
}

const FRAGMENT = { start: 0x80, end: 0x40 } as const;
const START_CODE = Span.of(0, 0, 0, 1);
const MAX_PARAMETER_SET_BYTES = 4096;
const MAX_ID = 255;

/** A reader over a NAL unit without its emulation prevention bytes. */
function unescaped(bytes: Buffer): BitReader {
  return new BitReader(bytes.filter((byte, at) => !(byte === 3 && bytes[at - 1] === 0 && bytes[at - 2] === 0)));
}

export function nalCodec(syntax: NalSyntax): VideoCodec {
  return {
    kind: 'video',
    traitsOf: (payload) => traitsOf(syntax, payload),
    open: (format) => syntax.refusal(format) ?? new NalDepacketizer(syntax, format),
  };
}

function traitsOf(syntax: NalSyntax, payload: Span): number {
  const { headerBytes, types } = syntax;
  const type = syntax.typeOf(payload);
  if (type === types.fragment && !(payload.u8(headerBytes) & FRAGMENT.start)) return 0;
  const units: Unit[] = [];
  if (type === types.fragment)
    separate(syntax, [syntax.fragmentHeader(payload), payload.slice(headerBytes + 1)], units);
  else split(syntax, payload, units);
  let traits: number | undefined;
  for (const unit of units) {
    const own = traitsOfUnit(syntax, unit);
    traits = traits === undefined ? own : traits | (own & ~TRAIT.start);
  }
  return traits ?? 0;
}

/** A NAL unit in parts. The first holds at least its header, unless the unit is malformed. */
type Unit = Span[];

function traitsOfUnit(syntax: NalSyntax, unit: Unit): number {
  const head = unit[0] as Span;
  const type = syntax.typeOf(head);
  // A slice shows its traits in its first byte, but an SEI unit may do so in any of its fragments.
  const isSpread = unit.length > 2 && !syntax.isSlice(type);
  const first = isSpread ? new Span(join(unit)) : head;
  const body = first.length === syntax.headerBytes && unit[1] ? unit[1] : first.slice(syntax.headerBytes);
  return syntax.traitsOf(type, body) | (syntax.parameterSets.has(type) ? TRAIT.parameters : 0);
}

/** Adds to `units` those of a payload that is not a fragment. */
function split(syntax: NalSyntax, payload: Span, units: Unit[]): void {
  if (syntax.typeOf(payload) !== syntax.types.aggregate) {
    separate(syntax, [payload], units);
    return;
  }
  for (let at = syntax.headerBytes; at + 2 < payload.length; at += 2 + payload.u16(at)) {
    const unit = payload.slice(at + 2, at + 2 + payload.u16(at));
    if (unit.length >= syntax.headerBytes) separate(syntax, [unit], units);
  }
}

/** Some cameras send parameter sets and a keyframe as one unit, with start codes between them. */
function separate(syntax: NalSyntax, unit: Unit, units: Unit[]): void {
  const first = unit[0] as Span;
  const isPrefixed = first.length > 3 && first.u16(0) === 0 && first.u8(2) <= 1;
  if (!isPrefixed && syntax.isSlice(syntax.typeOf(first))) {
    units.push(unit);
    return;
  }
  const head = join(unit, 4 * MAX_PARAMETER_SET_BYTES);
  let from = 0;
  for (const at of startCodes(head)) {
    let end = at - 3;
    while (end > from && head[end - 1] === 0) end--;
    if (end > from) units.push(sliceParts(unit, from, end));
    from = at;
    if (syntax.isSlice(syntax.typeOf(new Span(head, at)))) break;
  }
  units.push(sliceParts(unit, from));
}

class NalDepacketizer implements VideoDepacketizer {
  readonly #syntax: NalSyntax;
  /** By type and id, which is the order in which they are written. */
  readonly #sets = new Map<number, Buffer>();
  /** The types among them. A decoder cannot start without one of each. */
  readonly #kinds = new Set<number>();
  /** The parameter sets that have changed since they were last written. */
  readonly #unsent = new Set<number>();
  #format: VideoFormat | undefined;
  /** The traits of the units since the last picture. Parameter sets may carry the timestamp of another frame. */
  #traits = 0;

  constructor(syntax: NalSyntax, format: PayloadFormat) {
    this.#syntax = syntax;
    for (const name of new Set(syntax.parameterSets.values())) {
      const sets = (formatParameter(format, name) ?? '')
        .split(',')
        .map((text) => new Span(Buffer.from(text, 'base64')));
      this.salvage(sets);
    }
  }

  assemble(payloads: readonly Span[]): Picture[] {
    const syntax = this.#syntax;
    const parts: Span[] = [];
    let waiting: Unit[] = [];
    let format: VideoFormat | undefined;
    const write = (unit: Unit): void => {
      parts.push(START_CODE);
      for (const part of unit) parts.push(part);
    };
    for (const unit of this.#unitsOf(payloads)) {
      const type = syntax.typeOf(unit[0] as Span);
      const traits = traitsOfUnit(syntax, unit);
      this.#traits |= traits;
      if (syntax.parameterSets.has(type)) {
        this.#learn(type, unit);
      } else if (traits & TRAIT.picture) {
        const isEntry = parts.length === 0 && isKeyframe(this.#traits);
        if (isEntry && this.#kinds.size === syntax.parameterSets.size) format = this.#format;
        if (isEntry || this.#unsent.size > 0) this.#takeSets(isEntry).forEach(write);
        waiting.forEach(write);
        write(unit);
        waiting = [];
        this.#traits = 0;
      } else if (type !== syntax.types.delimiter) {
        waiting.push(unit);
      }
    }
    if (parts.length === 0) return [];
    for (const unit of waiting) write(unit);
    return [{ parts, format }];
  }

  salvage(payloads: readonly Span[]): void {
    const syntax = this.#syntax;
    for (const payload of payloads) {
      for (const unit of unlessMalformed(() => this.#unitsOf([payload])) ?? []) {
        const type = syntax.typeOf(unit[0] as Span);
        if (syntax.parameterSets.has(type)) this.#learn(type, unit);
      }
    }
  }

  parameterPayloads(): Buffer[] {
    return [...this.#sets].sort(([a], [b]) => a - b).map(([, bytes]) => bytes);
  }

  parameters(): Record<string, string> {
    const byName = groupBy(
      [...this.#sets].sort(([a], [b]) => a - b),
      ([key]) => this.#syntax.parameterSets.get(Math.floor(key / (MAX_ID + 1))),
    );
    return Object.fromEntries(
      [...byName].map(([name, sets]) => [name, sets.map(([, bytes]) => bytes.toString('base64')).join(',')]),
    );
  }

  #unitsOf(payloads: readonly Span[]): Unit[] {
    const syntax = this.#syntax;
    const units: Unit[] = [];
    let open: Unit | undefined;
    for (const payload of payloads) {
      if (syntax.typeOf(payload) !== syntax.types.fragment) {
        if (open) throw MALFORMED;
        split(syntax, payload, units);
        continue;
      }
      const flags = payload.u8(syntax.headerBytes);
      if (Boolean(flags & FRAGMENT.start) === Boolean(open)) throw MALFORMED;
      open ??= [syntax.fragmentHeader(payload)];
      open.push(payload.slice(syntax.headerBytes + 1));
      if (flags & FRAGMENT.end) {
        separate(syntax, open, units);
        open = undefined;
      }
    }
    if (open) throw MALFORMED;
    return units;
  }

  #learn(type: number, unit: Unit): void {
    const bytes = join(unit, MAX_PARAMETER_SET_BYTES + 1);
    const set = unlessMalformed(() =>
      this.#syntax.readParameterSet(type, unescaped(bytes.subarray(this.#syntax.headerBytes))),
    );
    if (!set || set.id > MAX_ID || bytes.length > MAX_PARAMETER_SET_BYTES) return;
    const key = type * (MAX_ID + 1) + set.id;
    if (!this.#sets.get(key)?.equals(bytes)) this.#unsent.add(key);
    this.#sets.set(key, bytes);
    this.#kinds.add(type);
    this.#format = set.format ?? this.#format;
  }

  /** A keyframe gets every set, so that it decodes alone. */
  #takeSets(all: boolean): Unit[] {
    const keys = [...(all ? this.#sets.keys() : this.#unsent)].sort((a, b) => a - b);
    this.#unsent.clear();
    return keys.map((key) => [new Span(this.#sets.get(key) as Buffer)]);
  }
}

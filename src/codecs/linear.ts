/** Converts G.711 and the PCM formats to linear samples, without loss. */

/** The sample that starts at this byte, as a signed number of 24 bits. */
type SampleReader = (bytes: Buffer, at: number) => number;

/** G.711 codes have a sign, a segment of three bits and a step of four. The results have 16 bits. */
function fromMuLaw(code: number): number {
  const [segment, step] = [(~code >> 4) & 7, ~code & 15];
  const magnitude = ((2 * step + 33) << (segment + 2)) - 132;
  return code & 0x80 ? magnitude : -magnitude;
}

function fromALaw(code: number): number {
  const [segment, step] = [((code ^ 0x55) >> 4) & 7, (code ^ 0x55) & 15];
  const magnitude = segment === 0 ? (2 * step + 1) << 3 : (2 * step + 33) << (segment + 2);
  return code & 0x80 ? magnitude : -magnitude;
}

const tableOf = (expand: (code: number) => number): Int16Array =>
  Int16Array.from({ length: 256 }, (_, code) => expand(code));

const TABLES = { PCMU: tableOf(fromMuLaw), PCMA: tableOf(fromALaw), L8: tableOf((code) => (code - 128) << 8) };

/** The 16-bit sample for each code. Undefined unless the format has one byte for a sample. */
export function expansionOf(name: string): Int16Array | undefined {
  return (TABLES as Record<string, Int16Array>)[name];
}

function byTable(values: Int16Array): SampleReader {
  return (bytes, at) => (values[bytes[at] as number] as number) << 8;
}

const READERS: Record<string, SampleReader> = {
  PCMU: byTable(TABLES.PCMU),
  PCMA: byTable(TABLES.PCMA),
  L8: byTable(TABLES.L8),
  L16: (bytes, at) => bytes.readInt16BE(at) << 8,
  L24: (bytes, at) => bytes.readIntBE(at, 3),
};

/** By the name of an audio format. */
export function isLinear(name: string): boolean {
  return Object.hasOwn(READERS, name);
}

export function linearReader(name: string): SampleReader {
  const reader = READERS[name];
  if (!reader) throw new RangeError(`${name} is not a run of plain samples`);
  return reader;
}

/** A seeded mutation fuzzer's changes: bits, edge values in fields of any width, and runs that are cut, doubled or moved. */
const EDGES = [
  0,
  1,
  2,
  7,
  8,
  23,
  24,
  0x7f,
  0x80,
  0xff,
  0x100,
  0x7fff,
  0xffff,
  0x10000,
  2 ** 24,
  2 ** 31 - 1,
  2 ** 31,
  2 ** 32 - 1,
];

export function mutate(input, next) {
  const below = (limit) => Math.floor(next() * limit);
  let bytes = Buffer.from(input);
  // Most of a file's structure is near its two ends.
  const place = () =>
    [below(bytes.length), below(Math.min(bytes.length, 3000)), bytes.length - below(Math.min(bytes.length, 3000))][
      below(3)
    ];
  for (let changes = 1 + below(4); changes > 0; changes--) {
    const [kind, at, length] = [below(16), place(), 1 + below(64)];
    if (kind < 4) bytes[at] ^= 1 << below(8);
    else if (kind < 6) bytes[at] += below(9) - 4;
    else if (kind < 8) bytes[at] = below(256);
    else if (kind < 12) {
      const field = Buffer.alloc(4);
      field.writeUInt32LE(EDGES[below(EDGES.length)]);
      const narrow = field.subarray(0, 1 << below(3));
      (below(3) ? narrow : narrow.reverse()).copy(bytes, at);
    } else if (kind === 12) bytes.copy(bytes, at, ...[place()].flatMap((from) => [from, from + length]));
    else if (kind === 13) bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + length)]);
    else if (kind === 14) bytes = Buffer.concat([bytes.subarray(0, at + length), bytes.subarray(at)]);
    else bytes = bytes.subarray(0, at);
  }
  return bytes;
}

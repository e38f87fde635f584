import { concat } from '../../support/packets.js';

function leb128(bytes, start) {
  let [value, at] = [0, start];
  do value += (bytes[at] & 0x7f) * 128 ** (at - start);
  while (bytes[at++] & 0x80);
  return [value, at];
}

const withLength = (bytes) =>
  concat(bytes.length < 128 ? bytes.length : [0x80 | (bytes.length & 0x7f), bytes.length >> 7], [bytes]);

/** RTP payloads for an IVF file's temporal units: OBUs without their sizes, aggregated and fragmented. */
export function av1Payloads(ivf, maxBytes = 700) {
  const payloads = [];
  for (let at = 32, frame = 0; at < ivf.length; frame++) {
    const end = at + 12 + ivf.readUInt32LE(at);
    let packet = { flags: 0, elements: [], room: maxBytes };
    const flush = (continues, marker) => {
      // Up to three elements are counted, and then the last has no length.
      const count = packet.elements.length <= 3 ? packet.elements.length : 0;
      const elements = packet.elements.map((element, i) => (i === count - 1 ? element : withLength(element)));
      payloads.push({ frame, marker, payload: concat(packet.flags | (continues ? 0x40 : 0) | (count << 4), elements) });
      packet = { flags: continues ? 0x80 : 0, elements: [], room: maxBytes };
    };
    for (at += 12; at < end; ) {
      const [size, start] = leb128(ivf, at + 1);
      const type = ivf[at] >> 3;
      let rest = concat(ivf[at] & ~2, [ivf.subarray(start, start + size)]);
      at = start + size;
      if (type === 2) continue;
      if (type === 1) packet.flags |= 0x08;
      if (packet.room === 0) flush(false, false);
      while (rest.length > packet.room) {
        packet.elements.push(rest.subarray(0, packet.room));
        rest = rest.subarray(packet.room);
        flush(true, false);
      }
      packet.elements.push(rest);
      packet.room -= rest.length;
    }
    flush(false, true);
  }
  return payloads;
}

import { Span } from '../../src/io/span.js';
import { FrameDecoder, LINK } from '../../src/pcap/layers.js';
import { frameOf } from './wrappers.js';

/** A decoder with no file. `got` has the payloads in hex, and each frame is overwritten once it has been lent. */
export function startDecoder() {
  const [got, datagrams] = [[], []];
  const decoder = new FrameDecoder((datagram) => {
    got.push(datagram.payload.view.toString('hex'));
    datagrams.push(datagram);
  });
  const feed = (packet, ms = 0) => {
    const frame = frameOf(packet);
    decoder.decode(LINK.ethernet, new Span(frame), 1000 * ms);
    frame.fill(0xee);
  };
  return { decoder, got, datagrams, feed };
}

export function decoded(packets) {
  const { decoder, feed, ...results } = startDecoder();
  for (const [ms, packet] of packets.entries()) feed(packet, ms);
  return { ...results, warnings: decoder.end(), contents: decoder.contents.list() };
}

import { Span } from '../io/span.js';
import type { ExtendedSeq } from '../rtp/sequence.js';
import type { MediaStream } from './source.js';

/** A packet that has its place in its source's sequence. */
export interface MediaPacket {
  stream: MediaStream;
  extendedSeq: ExtendedSeq;
  sequence: number;
  timestamp: number;
  marker: boolean;
  payload: Span;
  arrivalUs: number;
  repair: number;
  sendTimeMs: number;
  /** Of its bytes in the data that is being read, or Infinity if it has its own copy of them. */
  offset: number;
}

/** A packet that may outlive the buffer that it was read into. */
export function detached(packet: MediaPacket): MediaPacket {
  return { ...packet, payload: new Span(Buffer.from(packet.payload.view)), offset: Infinity };
}

import { isKeyframe, TRAIT } from '../codecs/codec.js';
import { isElementaryVideo, traitsOfHead } from '../codecs/elementary/video.js';
import type { Span } from '../io/span.js';
import { Writer } from '../io/writer.js';
import { PacketCursor } from '../mpeg-ts/packet.js';
import { readPesHeader } from '../mpeg-ts/pes.js';
import type { ElementaryStream } from '../mpeg-ts/program-map.js';
import { ProgramTables } from '../mpeg-ts/tables.js';
import type { PayloadFormat } from '../sdp/payload-format.js';

/** How far into a frame its picture is looked for. Encoders put a few kilobytes of their settings before the first. */
const MAX_HEAD_BYTES = 8192;
/** The lead is given up after this many PES packets of other streams without one of its own. */
const MAX_UNHEARD = 2000;

const KEYFRAME = TRAIT.start | TRAIT.setup | TRAIT.picture | TRAIT.key;
const LEAD_IN = TRAIT.start | TRAIT.setup;
const OTHER_PICTURE = TRAIT.start | TRAIT.picture;

/**
 * Gives a transport stream's RTP packets the traits of its lead video, which is that of the lowest programme. Decoding
 * has to start with the RTP packet in which a keyframe's PES packet begins. So if the picture's type comes in a later
 * one, that first packet is shown as the parameters that lead up to it.
 */
export class TransportWatcher {
  readonly tables: ProgramTables;
  readonly #cursor = new PacketCursor();
  #lead: ElementaryStream | undefined;
  #unheard = 0;
  /** The start of the lead's latest frame, while its picture has not been found. */
  readonly #head = new Writer();
  #state: 'idle' | 'opening' | 'leadIn' = 'idle';
  #isRandomAccess = false;

  constructor(format: PayloadFormat) {
    this.tables = new ProgramTables(format);
  }

  get parameters(): Record<string, string> {
    return this.tables.parameters;
  }

  /** Undefined while it has no video whose keyframes we can find, as with radio or scrambled programmes. */
  push(payload: Span): number | undefined {
    let [hasKeyframe, hasPicture] = [false, false];
    let traits = 0;
    for (const packet = this.#cursor.open(payload); packet.next(); ) {
      if (this.tables.push(packet) || !packet.hasPayload || !this.#addToHead(packet)) continue;
      traits = traitsOfHead(this.#lead?.encoding, this.#head.written);
      if (!(traits & TRAIT.picture) && this.#head.length < MAX_HEAD_BYTES) continue;
      this.#state = 'idle';
      hasPicture = true;
      hasKeyframe ||= isKeyframe(traits);
    }
    const leadsIn = this.#state === 'opening' && (this.#isRandomAccess || (traits & (TRAIT.setup | TRAIT.key)) !== 0);
    if (this.#state === 'opening') this.#state = leadsIn ? 'leadIn' : 'idle';
    if (!this.#lead) return undefined;
    if (hasKeyframe) return KEYFRAME;
    return leadsIn ? LEAD_IN : hasPicture ? OTHER_PICTURE : 0;
  }

  /** False unless the packet adds to the start of a frame of the lead. */
  #addToHead(packet: PacketCursor): boolean {
    if (packet.isUnitStart) return this.#startFrame(packet);
    if (this.#state === 'idle' || packet.pid !== this.#lead?.pid) return false;
    this.#head.bytes(packet.payload.view);
    return true;
  }

  #startFrame(packet: PacketCursor): boolean {
    const stream = this.tables.streams.get(packet.pid);
    if (this.#lead && (++this.#unheard > MAX_UNHEARD || !this.tables.streams.has(this.#lead.pid))) {
      this.#lead = undefined;
      this.#state = 'idle';
    }
    if (!stream || !isElementaryVideo(stream.encoding) || packet.isScrambled) return false;
    const { program, pid } = this.#lead ?? stream;
    if ((stream.program - program || stream.pid - pid) > 0) return false;
    const { payload } = packet;
    const header = readPesHeader(payload);
    if (!header || header.isScrambled) return false;
    this.#lead = stream;
    this.#unheard = 0;
    this.#state = 'opening';
    this.#isRandomAccess = packet.isRandomAccess;
    this.#head.truncate();
    this.#head.bytes(payload.view.subarray(header.headerBytes));
    return true;
  }
}

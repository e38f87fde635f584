import { PACKET_FLAG } from '../asf-mapping/format.js';
import { REPAIR, type RepairPacket, toRtp } from '../repair/packet.js';
import { Repairer } from '../repair/repairer.js';
import { type Rtp, spanOf } from '../rtp/packet.js';
import type { RtpSession } from '../sdp/description.js';
import type { JitterBuffer } from './jitter-buffer.js';
import type { LiveSession, Origin, RepairedRtp } from './live.js';
import type { SourceTable } from './source-table.js';

interface Carrier {
  rtp: Rtp;
  origin: Origin;
}

type LivePacket = RepairPacket<Carrier>;

type Admit = (session: LiveSession, rtp: Rtp, arrivalUs: number, origin: Origin, packetFlags: number) => void;

type Listener = (packet: RepairedRtp) => void;

/**
 * Repairs packets as they arrive. Structure mode stores the original packets, not the RTX or RED that carried them.
 * Capture mode has no buffer: it stores what arrived, and repairs only for the listener.
 */
export class LiveRepair {
  readonly #table: SourceTable;
  readonly #buffer: JitterBuffer | undefined;
  readonly #admit: Admit;
  readonly #listener: Listener | undefined;
  readonly #repairer = new Repairer<Carrier>({
    rtpOf: ({ rtp }) => rtp,
    admit: (packet) => this.#take(packet),
  });

  constructor(table: SourceTable, buffer: JitterBuffer | undefined, admit: Admit, listener: Listener | undefined) {
    this.#table = table;
    this.#buffer = buffer;
    this.#admit = admit;
    this.#listener = listener;
  }

  describe(index: number, session: RtpSession): void {
    this.#repairer.describe(index, session);
  }

  /** Whether a session's packets need to go through `receive`. A listener gets those of every session. */
  serves(session: number): boolean {
    return this.#listener !== undefined || this.#repairer.serves(session);
  }

  receive(carrier: Rtp, arrivalUs: number, origin: Origin): void {
    const { ssrc, payloadType, sequence, timestamp, marker } = carrier;
    const [session, payload] = [origin.session, spanOf(carrier)];
    const packet = {
      session,
      ssrc,
      payloadType,
      sequence,
      timestamp,
      marker,
      payload,
      arrivalUs,
      repair: 0,
      recovered: undefined,
      carrier: { rtp: carrier, origin },
    };
    if (!this.#buffer) this.#admit(this.#table.sessions[session] as LiveSession, carrier, arrivalUs, origin, 0);
    if (this.#repairer.serves(session)) this.#repairer.receive(packet);
    else this.#take(packet);
  }

  forgetIdle(sinceUs: number): void {
    this.#repairer.forgetIdle(sinceUs);
  }

  #take(packet: LivePacket): void {
    const { arrivalUs, repair } = packet;
    const { rtp: carrier, origin } = packet.carrier;
    const rtp = toRtp(packet, carrier);
    if (this.#buffer) this.#store(packet, rtp, this.#buffer);
    if (!this.#listener) return;
    const { sessions } = this.#table;
    const session = sessions[packet.session] as LiveSession;
    const source = this.#buffer ? session.sources.get(rtp.ssrc) : sessions[origin.session]?.sources.get(carrier.ssrc);
    if (source?.streams.size) this.#listener({ rtp, session, carrier, source, arrivalUs, repair });
  }

  #store(packet: LivePacket, rtp: Rtp, buffer: JitterBuffer): void {
    const { sequence, arrivalUs, repair } = packet;
    const { rtp: carrier, origin } = packet.carrier;
    const session = this.#table.sessions[packet.session] as LiveSession;
    const source = session.sources.get(packet.ssrc);
    if (repair && source && !source.sequence.expects(sequence)) {
      if (source.sequence.has(sequence) && repair !== REPAIR.duplicatePath) return;
      // A retransmission that is neither expected nor a duplicate is stored as it arrived.
      if (repair === REPAIR.retransmission)
        this.#admit(this.#table.sessions[origin.session] as LiveSession, carrier, arrivalUs, origin, 0);
      if (repair !== REPAIR.duplicatePath) return;
    }
    const extendedSeq = source?.sequence.extend(sequence) ?? 0;
    const held = source && buffer.find(source, extendedSeq);
    const heldRepair = (held?.packetFlags ?? 0) & PACKET_FLAG.repair;
    if (held?.rtp.timestamp !== rtp.timestamp || !(repair || heldRepair)) {
      this.#admit(session, rtp, arrivalUs, origin, repair);
    } else if (!repair) {
      // The original arrived after all. It replaces the repaired copy, and counts as neither a duplicate nor a repair.
      const stream = this.#table.streamOf(session, rtp) ?? held.stream;
      const firstUs = heldRepair === REPAIR.duplicatePath ? held.arrivalUs : arrivalUs;
      const packetFlags = held.packetFlags & ~PACKET_FLAG.repair;
      buffer.replace({ rtp, stream, arrivalUs: firstUs, origin, packetFlags }, extendedSeq);
    }
  }
}

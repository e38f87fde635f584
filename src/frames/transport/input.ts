/** The second pass over a transport stream: its RTP packets in order go in, and each elementary stream gets its own. */
import { entry } from '../../collections.js';
import { PACKET_BYTES, PacketCursor, positionOf } from '../../mpeg-ts/packet.js';
import { type Pes, PesAssembler } from '../../mpeg-ts/pes.js';
import { type FramerInput, MAX_FRAME_SPREAD_BYTES, type TrackFinder } from '../framers.js';
import type { MediaPacket } from '../packet.js';
import type { Position } from '../sequence-unwrapper.js';
import { openPesFramer, type PesFramer } from './framers.js';
import type { Elementary, TransportScanner } from './scanner.js';

/** A stream that stops this long before its transport stream does was ended by the sender, and not cut off. */
const MIN_EARLY_END_US = 200_000;

interface PidState {
  assembler: PesAssembler;
  /** Of its latest packet. */
  position: number;
  sendTimeMs: number;
}

export class TransportInput implements FramerInput {
  afterLoss = false;
  readonly #scanner: TransportScanner;
  readonly #cursor = new PacketCursor();
  readonly #framers = new Map<Elementary, PesFramer>();
  readonly #pids = new Map<number, PidState>();
  /** The streams that have not ended. The one that ends next is the last. */
  readonly #unfinished: Elementary[];
  #lastSeq = -Infinity;
  #largestPayloadBytes = 0;

  /** The scanner has ended. */
  constructor(scanner: TransportScanner, findTrack: TrackFinder) {
    this.#scanner = scanner;
    this.#unfinished = [...scanner.elementary.values()];
    for (const elementary of this.#unfinished) {
      const { pid } = elementary.place;
      this.#framers.set(elementary, openPesFramer(elementary, findTrack));
      entry(this.#pids, pid, () => ({
        assembler: new PesAssembler((pes) => this.#deliver(pid, pes)),
        position: -Infinity,
        sendTimeMs: 0,
      }));
    }
    this.#unfinished.sort((a, b) => b.place.lastPosition - a.place.lastPosition);
  }

  get framers(): PesFramer[] {
    return [...this.#framers.values()];
  }

  get oldestOffset(): number {
    let oldest = Infinity;
    for (const { assembler } of this.#pids.values()) oldest = Math.min(oldest, assembler.oldestOffset);
    return oldest;
  }

  push({ stream, payload, extendedSeq, offset, sendTimeMs, arrivalUs }: MediaPacket): void {
    this.#largestPayloadBytes = Math.max(this.#largestPayloadBytes, payload.length);
    if (this.afterLoss) {
      const packets = (extendedSeq - this.#lastSeq - 1) * Math.ceil(this.#largestPayloadBytes / PACKET_BYTES);
      for (const { assembler } of this.#pids.values()) assembler.noteLoss(packets);
    }
    this.afterLoss = false;
    this.#lastSeq = extendedSeq;
    // A sender sends a short payload when it has nothing more, and so at the end of a frame.
    const isShort = payload.length < this.#largestPayloadBytes;
    const isBoundary = isShort || stream.lastUs - arrivalUs >= MIN_EARLY_END_US;
    for (const packet = this.#cursor.open(payload); packet.next(); ) {
      const state = this.#pids.get(packet.pid);
      if (!state) continue;
      state.position = positionOf(extendedSeq, packet);
      state.sendTimeMs = sendTimeMs;
      state.assembler.push(packet, state.position, offset);
      this.#finishUpTo(state.position, isBoundary);
    }
  }

  /** A still picture must not wait for the next. The rest of one may be stuck in a stall. */
  expire({ sendTimeMs, offset }: Position): void {
    for (const { assembler, sendTimeMs: lastMs } of this.#pids.values()) {
      if (assembler.oldestOffset < offset - MAX_FRAME_SPREAD_BYTES) assembler.end();
      else if (lastMs < sendTimeMs) assembler.flush();
    }
    for (const [{ place, stream }, framer] of this.#framers) {
      const isIdle = stream.format.media === 'video' && (this.#pids.get(place.pid) as PidState).sendTimeMs < sendTimeMs;
      if (isIdle || framer.oldestOffset < offset - MAX_FRAME_SPREAD_BYTES) framer.flush();
    }
  }

  end(): void {
    for (const { assembler } of this.#pids.values()) assembler.end();
    for (const framer of this.#framers.values()) framer.flush();
  }

  /** A stream gives out its last frames as soon as it ends, so that another can follow it on its track. */
  #finishUpTo(position: number, isBoundary: boolean): void {
    while ((this.#unfinished.at(-1)?.place.lastPosition ?? Infinity) <= position) {
      const elementary = this.#unfinished.pop() as Elementary;
      const state = this.#pids.get(elementary.place.pid) as PidState;
      if (state.position <= elementary.place.lastPosition) state.assembler.end(isBoundary);
      this.#framers.get(elementary)?.flush();
    }
  }

  #deliver(pid: number, pes: Pes): void {
    const elementary = this.#scanner.elementaryAt(pid, pes.position);
    if (elementary) this.#framers.get(elementary)?.push(pes);
  }
}

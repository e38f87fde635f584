/** RTP that belongs to no call. The start of each flow is kept for a moment, since its SDP may be just behind it. */
import type { Datagram } from '../pcap/datagram.js';
import { Backlog } from './backlog.js';

const MAX_STRAYS = { flows: 16_384, bytes: 16 * 1024 * 1024, listed: 10 } as const;
/** How long packets wait for their SDP, and how long a flow is remembered after its last. */
const WAIT_US = 2e6;
/** How long they wait from an offer on, if only its answer has their key. */
const RINGING_US = 60e6;

export interface StrayReport {
  packets: number;
  /** The first few flows, as `FROM to TO`, with their packets. */
  flows: Map<string, number>;
}

interface Stray extends Pick<Datagram, 'from' | 'to'> {
  readonly firstUs: number;
  lastUs: number;
  packets: number;
  ssrc: number;
  /** Two packets in a row had one SSRC, which other protocols that begin like RTP seldom do. */
  isRtp: boolean;
  backlog: Backlog | undefined;
}

export class Strays {
  /** A flow is counted once it has stopped. */
  readonly report: StrayReport = { packets: 0, flows: new Map() };
  /** By destination. */
  readonly #flows = new Map<string, Stray>();
  /** By destination: until when an answer is expected. */
  readonly #expected = new Map<string, number>();
  #heldBytes = 0;

  /** Infinity if nothing stray is going there. */
  firstUsTo(name: string): number {
    return this.#flows.get(name)?.firstUs ?? Infinity;
  }

  /** An offer has named this destination. */
  expect(name: string, timeUs: number): void {
    if (this.#expected.size < MAX_STRAYS.flows) this.#expected.set(name, timeUs + RINGING_US);
  }

  add(datagram: Datagram, ssrc: number, timeUs: number): void {
    const { from, to, payload } = datagram;
    let stray = this.#flows.get(to.name);
    if (stray) {
      stray.isRtp ||= stray.ssrc === ssrc;
    } else {
      if (this.#flows.size >= MAX_STRAYS.flows) return;
      stray = { from, to, firstUs: timeUs, lastUs: timeUs, packets: 0, ssrc, isRtp: false, backlog: new Backlog() };
      this.#flows.set(to.name, stray);
    }
    stray.ssrc = ssrc;
    stray.lastUs = timeUs;
    stray.packets++;
    const { backlog } = stray;
    if (!backlog) return;
    const hasWaited = (backlog.isFull || timeUs - stray.firstUs > WAIT_US) && !this.#expected.has(to.name);
    if (hasWaited || this.#heldBytes >= MAX_STRAYS.bytes) {
      this.#dropBacklog(stray);
    } else {
      backlog.add(datagram, timeUs);
      this.#heldBytes += payload.length;
    }
  }

  /** The packets that wait for this destination. They no longer count as stray. */
  take(name: string): Datagram[] {
    this.#expected.delete(name);
    const stray = this.#flows.get(name);
    const backlog = stray?.backlog;
    if (!backlog) return [];
    this.#dropBacklog(stray);
    this.#flows.delete(name);
    return backlog.take();
  }

  advance(nowUs: number): void {
    for (const [name, untilUs] of this.#expected) if (nowUs > untilUs) this.#expected.delete(name);
    for (const [name, stray] of this.#flows)
      if (nowUs - stray.lastUs > WAIT_US && !this.#expected.has(name)) this.#retire(stray);
  }

  #dropBacklog(stray: Stray): void {
    this.#heldBytes -= stray.backlog?.bytes ?? 0;
    stray.backlog = undefined;
  }

  #retire(stray: Stray): void {
    const { from, to, packets, isRtp } = stray;
    this.#dropBacklog(stray);
    this.#flows.delete(to.name);
    if (!isRtp) return;
    const [{ flows }, name] = [this.report, `${from.name} to ${to.name}`];
    this.report.packets += packets;
    if (flows.size < MAX_STRAYS.listed || flows.has(name)) flows.set(name, (flows.get(name) ?? 0) + packets);
  }
}

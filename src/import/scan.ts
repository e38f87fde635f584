/** The first pass over a capture, and the router that passes its datagrams to a Recorder in the second. */

import { AsfrecError } from '../errors.js';
import type { Origin } from '../ingest/live.js';
import type { Recorder } from '../ingest/recorder.js';
import type { ByteSource } from '../io/store.js';
import type { Datagram, NamedEndpoint } from '../pcap/datagram.js';
import { type CaptureKind, type CaptureRead, captureKindOf, readCapture } from '../pcap/reader.js';
import type { RtpSession, SessionDescription } from '../sdp/description.js';
import { CallStreams } from './call-streams.js';
import { type FlowChoice, FlowTable, isChosen, isSignalling } from './flows.js';
import { type Plan, planSessions, type Route } from './plan.js';
import { Signalling } from './signalling.js';

export interface CaptureScan extends Plan, CaptureRead {
  kind: CaptureKind;
  choice: FlowChoice;
}

/** Gathers a capture's flows and descriptions. */
export class Scanner {
  readonly #kind: CaptureKind;
  readonly #choice: FlowChoice;
  readonly #given: SessionDescription | undefined;
  readonly #table = new FlowTable();
  readonly #signalling = new Signalling();
  readonly #calls = new CallStreams();

  constructor(kind: CaptureKind, choice: FlowChoice, given: SessionDescription | undefined) {
    this.#kind = kind;
    this.#choice = choice;
    this.#given = given;
  }

  add(datagram: Datagram): void {
    this.#signalling.add(datagram);
    const isWanted = !datagram.isMessage && isChosen(this.#choice, datagram);
    if (isWanted) this.#table.add(datagram);
    if (isWanted || isSignalling(datagram)) this.#calls.add(datagram);
  }

  /** The plan for the whole capture. */
  end(): Plan {
    this.#calls.end();
    return this.plan();
  }

  /** For the datagrams so far. */
  plan(): Plan {
    return planSessions({
      flows: [...this.#table.flows.values()],
      announcements: this.#signalling.announcements,
      calls: this.#calls,
      given: this.#given,
      isAllRtp: this.#kind.format === 'rtpdump',
      keepsLoneRtcp: !this.#choice.ssrc?.length,
    });
  }
}

export async function requireCapture(source: ByteSource): Promise<CaptureKind> {
  const kind = await captureKindOf(source);
  if (kind) return kind;
  throw new AsfrecError('UNSUPPORTED', source.size === 0 ? 'the file is empty' : 'not a pcap, pcapng or rtpdump file');
}

export async function scanCapture(
  source: ByteSource,
  choice: FlowChoice,
  given: SessionDescription | undefined,
  onProgress: (done: number) => void = () => {},
): Promise<CaptureScan> {
  const kind = await requireCapture(source);
  const scanner = new Scanner(kind, choice, given);
  const read = await readCapture(source, kind, (datagram) => scanner.add(datagram), onProgress);
  return { ...scanner.end(), ...read, kind, choice };
}

interface RouteState extends Route {
  from: NamedEndpoint | undefined;
  origin: Origin;
}

/** Hands the datagrams of the planned sessions to a Recorder, and tells it when a description changes. */
export class DatagramRouter {
  readonly #scan: CaptureScan;
  readonly #routes: Map<string, RouteState>;
  /** For each session, the version that holds now. */
  readonly #versions: number[];

  constructor(scan: CaptureScan) {
    this.#scan = scan;
    this.#routes = new Map(
      [...scan.routes].map(([name, route]) => [
        name,
        { ...route, from: undefined, origin: { ...route, address: '', port: 0 } },
      ]),
    );
    this.#versions = scan.sessions.map(() => 0);
  }

  /** The sessions, each with its current description. */
  get sessions(): RtpSession[] {
    return this.#scan.sessions.flatMap(
      ({ versions }, index) => versions[this.#versions[index] as number]?.session ?? [],
    );
  }

  /** Undefined if the datagram is for none of the sessions. */
  originOf(datagram: Datagram): Origin | undefined {
    const { from, to, isMessage } = datagram;
    const state = isMessage ? undefined : this.#routes.get(to.name);
    if (!state || !isChosen(this.#scan.choice, datagram)) return undefined;
    if (state.from !== from) {
      state.from = from;
      state.origin = { session: state.session, channel: state.channel, address: from.address, port: from.port };
    }
    return state.origin;
  }

  /** The Recorder's clock reads 0 at `zeroUs`. */
  feed(recorder: Recorder, { timeUs, payload, isTruncated }: Datagram, origin: Origin, zeroUs: number): void {
    const { session } = origin;
    const versions = this.#scan.sessions[session]?.versions ?? [];
    for (let next = (this.#versions[session] as number) + 1; (versions[next]?.timeUs ?? Infinity) <= timeUs; next++) {
      this.#versions[session] = next;
      recorder.describe(session, versions[next]?.session as RtpSession);
    }
    if (isTruncated) recorder.count('truncated');
    else
      recorder.receive(
        new Uint8Array(payload.bytes.buffer, payload.bytes.byteOffset + payload.start, payload.length),
        timeUs - zeroUs,
        origin,
      );
  }
}

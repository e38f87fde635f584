/** A call's media as its SDP promises it, and as it then arrives. */
import type { Call } from '../call.js';
import type { Origin } from '../ingest/live.js';
import type { Datagram, NamedEndpoint } from '../pcap/datagram.js';
import { bareSession, type RtpSession, type SessionDescription } from '../sdp/description.js';
import { firstOfEachType, type Reception } from '../sip/offer-answer.js';
import { Backlog } from './backlog.js';
import type { CallRecording } from './call-recording.js';
import type { Dialog } from './dialog.js';

/** Of forks, and from before a change of keys. */
const MAX_KEYS = 16;
const MAX_DESTINATIONS = 16;
/** How long before its INVITE, and how long after its end, a packet may still be a call's. */
const MARGIN_US = { before: 200_000, after: 500_000 } as const;
/** A leg is recorded once it has been heard for this long, with nothing on one that is nearer to the caller. */
const TAKEOVER = { us: 500_000, packets: 10 } as const;

/** Where a call's packets go. */
export interface CallOutput {
  readonly call: Call;
  /** Undefined until `open`, and if the call is not recorded. */
  readonly recording: CallRecording | undefined;
  open(): CallRecording | undefined;
}

/** One medium of one party, which a relay shows on several legs. */
export class Voice {
  readonly dialog: Dialog;
  readonly output: CallOutput;
  /** Its party's place in the call. */
  readonly speaker: number;
  /** By their names. */
  readonly destinations = new Map<string, Destination>();
  /** The rank that is being recorded, or that soon will be, and when it was last heard. */
  rank = Infinity;
  heardUs = -Infinity;
  isSettled = false;
  /** Where the latest packet that was stored went. */
  last: Destination | undefined;

  constructor(dialog: Dialog, output: CallOutput, speaker: number) {
    this.dialog = dialog;
    this.output = output;
    this.speaker = speaker;
  }

  /** Undefined if there are too many. */
  destinationAt(to: NamedEndpoint, flow: Flow, isGuess: boolean): Destination | undefined {
    const known = this.destinations.get(to.name);
    if (!known && this.destinations.size >= MAX_DESTINATIONS) return undefined;
    const destination = Object.assign(known ?? new Destination(to, flow), { flow, isGuess });
    this.destinations.set(to.name, destination);
    return destination;
  }

  /** Stops waiting for a better leg. */
  settle(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    for (const destination of this.destinations.values()) if (destination.rank === this.rank) destination.flush();
  }
}

/** A voice on its way to an address and port that an SDP has named. */
export class Flow {
  readonly voice: Voice;
  /** Rises from dialog to dialog, so that a port goes to the latest call that names it. */
  readonly serial: number;
  session: RtpSession;
  description: SessionDescription;
  /** The lowest among the legs that name it. */
  rank: number;
  /** Of its latest packet. */
  ssrc = -1;

  constructor(voice: Voice, serial: number, { session, description }: Reception, rank: number) {
    this.voice = voice;
    this.serial = serial;
    this.session = session;
    this.description = description;
    this.rank = rank;
  }

  /** An offer may be refused, so until its answer it only adds payload types. */
  revise({ session, description, isAgreed }: Reception, rank: number): void {
    const old = this.session;
    this.rank = Math.min(this.rank, rank);
    if (!isAgreed) {
      this.session = { ...old, formats: firstOfEachType([old, session]) };
      return;
    }
    // The same key objects keep SRTP's rollover counters, and the old keys open the packets that are under way.
    const added = session.keys.filter((key) => !old.keys.some((each) => each.equals(key)));
    const keys = session.keys.length > 0 ? [...old.keys, ...added].slice(-MAX_KEYS) : [];
    this.session = { ...session, formats: firstOfEachType([session, old]), keys };
    this.description = description;
  }

  /** After its end, a call takes only the last packets of the source that it had. */
  takes(ssrc: number, timeUs: number): boolean {
    const { ending } = this.voice.dialog;
    if (ending) return ssrc === this.ssrc && timeUs <= ending.timeUs + MARGIN_US.after;
    return this.mayBegin(timeUs);
  }

  mayBegin(timeUs: number): boolean {
    return timeUs >= this.voice.dialog.startUs - MARGIN_US.before;
  }
}

/** Where a flow's packets really go. It is an RTP session of the recording. */
export class Destination {
  readonly to: NamedEndpoint;
  flow: Flow;
  /** No SDP names it, as happens behind a NAT. */
  isGuess = false;
  /** RTP packets that came, and those of them that were not a relay's copies. */
  packets = 0;
  kept = 0;
  /** The description and the SSRC of the latest packet. */
  session: RtpSession | undefined;
  ssrc = -1;
  #backlog: Backlog | undefined;
  #isOutranked = false;
  #keptUs = -Infinity;
  /** How often its voice has come back to it. */
  #returns = 0;
  #described: RtpSession | undefined;
  #index: number | undefined;
  #origin: Origin | undefined;

  constructor(to: NamedEndpoint, flow: Flow) {
    this.to = to;
    this.flow = flow;
  }

  get rank(): number {
    return this.flow.rank + (this.isGuess ? 0.5 : 0);
  }

  /** Of the legs that carry a voice, the one nearest to the caller is recorded. */
  addRtp(datagram: Datagram, timeUs: number): void {
    const { rank } = this;
    const { voice } = this.flow;
    this.packets++;
    if (this.#isOutranked && this.#backlog && voice.heardUs >= this.#backlog.firstUs) this.#backlog.clear();
    this.#isOutranked = rank > voice.rank;
    if (rank < voice.rank) {
      voice.rank = rank;
      voice.isSettled = this.flow.rank === 0;
    }
    if (!this.#isOutranked) voice.heardUs = timeUs;
    if (voice.isSettled && !this.#isOutranked) {
      if (this.#backlog?.length) this.flush();
      this.#keep(datagram, timeUs);
      return;
    }
    this.#backlog ??= new Backlog();
    const backlog = this.#backlog;
    backlog.add(datagram, timeUs);
    if (backlog.isFull || (backlog.length >= TAKEOVER.packets && timeUs - backlog.firstUs >= TAKEOVER.us)) {
      Object.assign(voice, { rank, heardUs: timeUs, isSettled: false });
      voice.settle();
    }
  }

  /** Reports alone open no file, and those of a leg that is not recorded are left out. */
  addRtcp(datagram: Datagram, timeUs: number, channel: Origin['channel']): void {
    const { voice, rank } = this.flow;
    const { recording } = voice.output;
    const session = recording && (voice.last ? voice.last === this : rank === 0) ? this.#indexIn(recording) : undefined;
    const { address, port } = datagram.from;
    if (recording && session !== undefined) pass(recording, datagram, timeUs, { session, channel, address, port });
  }

  flush(): void {
    for (const datagram of this.#backlog?.take() ?? []) this.#keep(datagram, datagram.timeUs);
  }

  #keep(datagram: Datagram, timeUs: number): void {
    const { voice } = this.flow;
    const { last } = voice;
    // What went elsewhere meanwhile would count as lost here, so a voice that comes back starts a new session.
    if (last !== this && last && this.kept > 0 && timeUs - this.#keptUs >= TAKEOVER.us) {
      if (last.ssrc === this.ssrc || last.rank !== this.rank) this.#returns++;
      this.#described = undefined;
    }
    voice.last = this;
    this.#keptUs = timeUs;
    this.kept++;
    const recording = voice.output.open();
    if (!recording) return;
    const session = this.#indexIn(recording);
    if (session === undefined) {
      recording.recorder.count('overLimit');
      return;
    }
    const { address, port } = datagram.from;
    if (this.#origin?.session !== session || this.#origin.port !== port || this.#origin.address !== address)
      this.#origin = { session, channel: 'rtp', address, port };
    pass(recording, datagram, timeUs, this.#origin);
  }

  #indexIn(recording: CallRecording): number | undefined {
    const { session, voice, serial } = this.flow;
    if (this.#described === session) return this.#index;
    this.#described = session;
    const { address, port, name } = this.to;
    const { rtp, rtcp } = this.isGuess ? bareSession({ address, port }) : session;
    const key = `${serial} ${voice.speaker} ${name} ${this.#returns}`;
    this.#index = recording.describe(key, { ...session, rtp, rtcp }, voice.speaker) ?? this.#index;
    return this.#index;
  }
}

function pass(recording: CallRecording, { payload, isTruncated }: Datagram, timeUs: number, origin: Origin): void {
  const { bytes, start, length } = payload;
  if (isTruncated) recording.recorder.count('truncated');
  else recording.receive(new Uint8Array(bytes.buffer, bytes.byteOffset + start, length), timeUs, origin);
}

/** What following a capture's calls tells of its flows, for an import that keeps them all in one file. */
import type { DescriptionRecord } from '../asf/draft/header.js';
import { speakerRecord } from '../asf-mapping/call-records.js';
import type { Call } from '../call.js';
import type { Destination } from '../calls/flow.js';
import { CallFollower } from '../calls/follower.js';
import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { Datagram } from '../pcap/datagram.js';
import { isSignalling } from './flows.js';
import type { Announcement } from './signalling.js';
import { storedWallClock } from './wall-clock.js';

export const CAPTURE_ENDED = 'the capture ended';
/** Nobody waits for the files of a capture, so a call that is only muted gets longer than it would live. */
export const CAPTURE_IDLE_MS = 300_000;

/** All that went to one address and port. */
interface Heard {
  versions: Announcement[];
  /** By SSRC. */
  sources: Map<number, Destination>;
}

export class CallStreams {
  readonly #heard = new Map<string, Heard>();
  /** The first two calls with media, which is enough to know whether there is only one. */
  readonly #calls = new Set<Call>();
  #follower: CallFollower | undefined;
  #count = 0;

  /** Undefined unless just one call has media. */
  get onlyCall(): Call | undefined {
    return this.#calls.size === 1 ? [...this.#calls][0] : undefined;
  }

  /** A capture with no signalling costs nothing here. */
  add(datagram: Datagram): void {
    if (!this.#follower && !isSignalling(datagram)) return;
    this.#follower ??= new CallFollower({
      wallClockAt: storedWallClock,
      idleMs: CAPTURE_IDLE_MS,
      open: () => undefined,
      ended: () => {},
      onStream: (destination, timeUs) => this.#note(destination, timeUs),
    });
    this.#follower.add(datagram);
  }

  end(): void {
    this.#follower?.end(CAPTURE_ENDED);
  }

  /** What offers and answers agreed for a flow, from each time on. */
  versionsOf(name: string): Announcement[] | undefined {
    return this.#heard.get(name)?.versions;
  }

  /** Who is heard in a flow that has become this session. A relay's copies are stored, and marked so as not to play. */
  speakerRecords(name: string, session: number): DescriptionRecord[] {
    const speakers = [...(this.#heard.get(name)?.sources ?? [])].map(([ssrc, { kept, packets, flow }]) => {
      const party = this.onlyCall && flow.voice.speaker;
      return { ssrc, speaker: 2 * kept < packets ? ('copy' as const) : party };
    });
    const usual = speakers.every(({ speaker }) => speaker !== undefined) ? speakers[0]?.speaker : undefined;
    return [
      ...(usual === undefined ? [] : [speakerRecord(session, usual)]),
      ...speakers.flatMap(({ ssrc, speaker }) =>
        speaker === usual || speaker === undefined ? [] : speakerRecord(session, speaker, ssrc),
      ),
    ];
  }

  #note(destination: Destination, timeUs: number): void {
    const { to, ssrc, flow } = destination;
    const { session, description, voice } = flow;
    if (this.#calls.size < 2) this.#calls.add(voice.output.call);
    const known = this.#heard.get(to.name);
    const isSameVersion = known?.versions.at(-1)?.session === session;
    if (isSameVersion && known.sources.has(ssrc)) return;
    if (++this.#count > LIMITS.captureAnnouncements) return;
    const { versions, sources } = entry(this.#heard, to.name, (): Heard => ({ versions: [], sources: new Map() }));
    if (!isSameVersion) versions.push({ timeUs, session, description, call: voice.dialog.id });
    if (!sources.has(ssrc)) sources.set(ssrc, destination);
  }
}

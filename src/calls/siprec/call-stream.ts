import type { Endpoint } from '../../address.js';
import type { Origin } from '../../ingest/live.js';
import { type RtpSession, sessionOf } from '../../sdp/description.js';
import { isSending, type RemoteStream } from '../../sip/server/remote-streams.js';
import type { MasterKey } from '../../srtp/keys.js';
import type { CallRecording } from '../call-recording.js';

function isSameKey(a: MasterKey, b: MasterKey | undefined): boolean {
  const [own, other] = [a.reveal(), b?.reveal()];
  const isSameShape = a.mkiBytes === b?.mkiBytes && a.suite.tagBytes === b.suite.tagBytes;
  return isSameShape && other !== undefined && own.key.equals(other.key) && own.salt.equals(other.salt);
}

/** One `m=` line of an answered call. It keeps its ports, and becomes a new RTP session when its speaker changes. */
export class CallStream {
  /** The party that the metadata last gave as its only sender. */
  speaker: number | undefined;
  readonly #local: Endpoint;
  #remote: RemoteStream | undefined;
  #session: RtpSession | undefined;
  #keys: MasterKey[] = [];
  /** The recording's number for its present RTP session. */
  #index: number | undefined;
  #takeovers = 0;
  /** Whether the metadata has ever named a sender, and whether it does now. */
  #hadSender = false;
  #hasSender = false;
  #wasSending = false;
  #wasTwoWay = false;
  /** For each channel: the last origin that a socket gave, and the same in the recording's terms. */
  #origins: Partial<Record<Origin['channel'], { given: Origin; own: Origin }>> = {};

  constructor(local: Endpoint) {
    this.#local = local;
  }

  get remote(): RemoteStream | undefined {
    return this.#remote;
  }

  get isExpected(): boolean {
    return this.#remote?.isAccepted === true && isSending(this.#remote);
  }

  /** A phone holds a call by no longer receiving; a phone system, by making a stream inactive or naming no sender. */
  get isHeld(): boolean {
    if (!this.#remote?.isAccepted || !this.#wasSending) return false;
    if (this.#hadSender && !this.#hasSender) return true;
    return this.#wasTwoWay ? this.#remote.direction !== 'sendrecv' : !this.isExpected;
  }

  /** Packets that were sent before the change are still on their way, so the earlier formats and keys stay valid. */
  negotiate(remote: RemoteStream | undefined, role: 'offer' | 'answer'): void {
    this.#remote = remote;
    if (!remote?.isAccepted) return;
    this.#wasSending ||= isSending(remote);
    // Our offers only receive, so `sendonly` in an answer is no hold.
    this.#wasTwoWay = role === 'offer' && (this.#wasTwoWay || remote.direction === 'sendrecv');
    const old = this.#session;
    const session = sessionOf(remote.section, this.#local);
    const types = new Set(session.formats.map(({ payloadType }) => payloadType));
    const keys = remote.crypto?.keys ?? [];
    const isSameKeys = keys.length === this.#keys.length && keys.every((key, i) => isSameKey(key, this.#keys[i]));
    this.#session = {
      ...session,
      rtcp: remote.section.attributes.rtcpMux ? this.#local : { ...this.#local, port: this.#local.port + 1 },
      formats: [...session.formats, ...(old?.formats.filter(({ payloadType }) => !types.has(payloadType)) ?? [])],
      filter: undefined,
      keys: old && isSameKeys ? old.keys : [...keys, ...(keys.length > 0 ? this.#keys : [])],
    };
    if (!isSameKeys) this.#keys = keys;
  }

  /** `senders` are by the metadata. Until it names any, `guess` is taken to speak. */
  describeTo(recording: CallRecording, senders: readonly number[], guess: number | undefined): void {
    if (!this.#session) return;
    this.#hasSender = senders.length > 0;
    if (this.#hasSender) {
      const speaker = senders.length === 1 ? senders[0] : undefined;
      if (this.#hadSender && speaker !== this.speaker) this.#takeovers++;
      this.speaker = speaker;
      this.#hadSender = true;
    }
    const key = `${this.#local.port} ${this.#takeovers}`;
    const index = recording.describe(key, this.#session, this.#hadSender ? this.speaker : guess) ?? this.#index;
    if (index !== this.#index) this.#origins = {};
    this.#index = index;
  }

  /** Undefined if the packet is not to be recorded. A sender is judged once, and not for each of its packets. */
  originOf(given: Origin, isAllowed: (address: string) => boolean): Origin | undefined {
    const last = given.channel === 'rtp' ? this.#origins.rtp : this.#origins.rtcp;
    if (last?.given === given) return last.own;
    if (this.#index === undefined || !isAllowed(given.address)) return undefined;
    const own = { session: this.#index, channel: given.channel, address: given.address, port: given.port };
    this.#origins[given.channel] = { given, own };
    return own;
  }
}

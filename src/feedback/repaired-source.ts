import { entry } from '../collections.js';
import type { LiveSource, RepairedRtp } from '../ingest/live.js';
import { StreamWatcher } from '../keyframes/stream-watcher.js';
import { formatIn } from '../repair/offer.js';
import { REPAIR } from '../repair/packet.js';
import { spanOf } from '../rtp/packet.js';
import { fingerprintOfRtp, SequenceTracker } from '../rtp/sequence.js';
import { isRepairFormat, type PayloadFormat } from '../sdp/payload-format.js';
import { offersOnlyFir } from '../sdp/rtcp-feedback.js';
import { KeyframeRequests } from './keyframe-requests.js';
import { NackList } from './nack-list.js';

/** Requests are sent on a duplicate path once the main path has been silent this long. */
const MAX_MAIN_SILENCE_US = 2e6;

/**
 * A source after repair, which is what NACKs and keyframe requests are based on. In capture mode the Recorder's own
 * statistics count only the packets as they arrived.
 */
export class RepairedSource {
  /** The source that requests name, and whose sender gets them. */
  target: LiveSource;
  /** Undefined until it has sent media, so that nothing is asked of a source that has only RTX or FEC. */
  nacks: NackList | undefined;
  /** Undefined until it has sent video. */
  keyframes: KeyframeRequests | undefined;
  readonly #patienceUs: number;
  readonly #sequence = new SequenceTracker();
  /** By encoding. */
  readonly #watchers = new Map<string, StreamWatcher | null>();
  #mainPathUs = -Infinity;
  /** The payload types of the latest video packet and of the packet that carried it, such as RED. */
  #payloadType = -1;
  #outerPayloadType = -1;

  constructor(target: LiveSource, patienceUs: number) {
    this.target = target;
    this.#patienceUs = patienceUs;
  }

  get needsFir(): boolean {
    const { session, ssrc } = this.target;
    return offersOnlyFir(session.description, ssrc, [this.#payloadType, this.#outerPayloadType]);
  }

  add({ rtp, source, session, carrier, arrivalUs, repair }: RepairedRtp): void {
    const isOriginal = repair === 0 || repair === REPAIR.duplicatePath;
    if (repair === 0) this.#mainPathUs = arrivalUs;
    if (repair === 0 || (isOriginal && arrivalUs - this.#mainPathUs > MAX_MAIN_SILENCE_US)) this.target = source;
    // A repair that fills no hole must not be taken for a restart.
    if (!isOriginal && !this.#sequence.expects(rtp.sequence)) return;

    const arrival = this.#sequence.add(rtp.sequence, rtp.timestamp, fingerprintOfRtp(rtp), arrivalUs);
    if (arrival === 'duplicate') return;
    const format = formatIn(session.description, rtp.payloadType);
    const isMedia = !isRepairFormat(format) && !format.encoding.includes('FEC');
    const isVideo = isMedia && format.media === 'video';
    if (isMedia) this.nacks ??= new NackList(this.#sequence, this.#patienceUs);
    if (isVideo) this.keyframes ??= new KeyframeRequests(this.#sequence, this.#patienceUs);
    this.keyframes?.addPacket(arrival, arrivalUs);
    if (!isVideo) return;
    this.keyframes?.addVideo(rtp, this.#watcherOf(format)?.tryPush(spanOf(rtp)), arrival, arrivalUs, !isOriginal);
    this.#payloadType = rtp.payloadType;
    if (isOriginal) this.#outerPayloadType = carrier.payloadType;
  }

  /** Repair has taken RED off, so there is no inner format to look up. */
  #watcherOf(format: PayloadFormat): StreamWatcher | null {
    return entry(this.#watchers, format.encoding, () => StreamWatcher.for(format, () => format) ?? null);
  }
}

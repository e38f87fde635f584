import type { DataUnit } from '../asf/draft/data-unit.js';
import type { DescriptionRecord, StreamProperties } from '../asf/draft/header.js';
import { withTotals } from '../asf/draft/totals.js';
import { INDEX_TYPE } from '../asf/objects.js';
import { RateMeter } from '../asf/rate-meter.js';
import type { SeekColumn, SeekPoints } from '../asf/seek-points.js';
import { payloadOf, rebuildRtp, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { ownRecord } from '../asf-mapping/records.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { KeyframeFinder } from '../keyframes/finder.js';
import { StreamWatcher } from '../keyframes/stream-watcher.js';
import { LIMITS } from '../limits.js';
import { formatIn, type RepairOffer } from '../repair/offer.js';
import { type Rotation, rotationIn } from '../rtp/orientation.js';
import { defaultFormat, withParameters } from '../sdp/payload-format.js';
import { PresentationTimes } from './presentation-times.js';

const MAX_PARAMETER_CHARACTERS = 4096;

/** What one pass over a stream's Data Units learns for its Stream Properties Object and the index. */
export class StreamSummary {
  readonly meter = new RateMeter();
  readonly nearestUnits: SeekColumn;
  readonly cleanPoints: SeekColumn;
  /**
   * Records of the parameters and rotations that came in band. A reader that starts later might otherwise miss them.
   */
  readonly records: DescriptionRecord[] = [];
  readonly #points: SeekPoints;
  readonly #times = new PresentationTimes();
  readonly #keyframes = new KeyframeFinder<DataUnit>();
  readonly #offerOf: (session: number) => RepairOffer | undefined;
  #watcher: StreamWatcher | null | undefined;
  #parameters: string | undefined;
  #parameterChanges = 0;
  #rotation: Rotation = 0;
  #rotations = 0;
  #hasFrame = false;

  /** A session's offer says what the payload types inside RED mean. */
  constructor(number: number, points: SeekPoints, offerOf: (session: number) => RepairOffer | undefined) {
    this.#offerOf = offerOf;
    this.#points = points;
    this.nearestUnits = points.column(number, INDEX_TYPE.nearestUnit);
    this.cleanPoints = points.column(number, INDEX_TYPE.nearestCleanPoint);
  }

  add({ sendTimeMs, presentationTime, size, offset }: DataUnit): void {
    const { meter } = this;
    this.#times.add(presentationTime, sendTimeMs);
    meter.add(sendTimeMs, size);
    this.#points.add(this.nearestUnits, meter.lastMs, offset);
  }

  /** False once it is known to have no keyframes to note. */
  get wantsPackets(): boolean {
    return this.#watcher !== null;
  }

  /** Notes the keyframes of video that we know, for the index. */
  addPacket(packet: StoredRtp): void {
    const { stream, object, timestamp, marker } = packet;
    if (this.#watcher === undefined) this.#watcher = this.#watcherFor(stream) ?? null;
    if (!this.#watcher) return;
    if (stream.orientationId && marker) this.#noteRotation(packet);
    const traits = this.#watcher.push(payloadOf(packet));
    const entry = traits !== undefined && this.#keyframes.push(traits, timestamp, marker, object);
    if (!entry) return;
    this.#points.add(this.cleanPoints, entry.sendTimeMs, entry.offset);
    const { parameters } = withParameters(stream.format, this.#watcher.parameters);
    const isNew =
      parameters !== (this.#parameters ?? stream.format.parameters) && parameters.length <= MAX_PARAMETER_CHARACTERS;
    if (!isNew || this.#parameterChanges >= LIMITS.parameterChanges) return;
    this.#parameters = parameters;
    this.records.push(
      ownRecord(`parameters/${this.#parameterChanges++}`, `${entry.sendTimeMs} ${parameters}`, stream.number),
    );
  }

  /** A sender puts it in a frame's last packet. */
  #noteRotation(packet: StoredRtp): void {
    const { stream, object } = packet;
    const before = this.#hasFrame ? this.#rotation : stream.firstRotation;
    const rotation = rotationIn(rebuildRtp(packet), stream.orientationId) ?? before;
    this.#hasFrame = true;
    if (rotation === this.#rotation || this.#rotations >= LIMITS.rotations) return;
    this.#rotation = rotation;
    this.records.push(ownRecord(`rotation/${this.#rotations++}`, `${object.sendTimeMs} ${rotation}`, stream.number));
  }

  /** What to subtract from each presentation time. */
  presentationError(properties: StreamProperties): number {
    return this.#times.error(properties);
  }

  /** §3.4. */
  complete(properties: StreamProperties): StreamProperties {
    return { ...withTotals(properties, this.meter), ...this.#times.range(properties) };
  }

  #watcherFor({ encrypted, format, session }: RtpStream): StreamWatcher | undefined {
    if (encrypted) return undefined;
    return StreamWatcher.for(format, (payloadType) => {
      const offer = this.#offerOf(session);
      return offer ? formatIn(offer, payloadType) : defaultFormat(payloadType, format.media);
    });
  }
}

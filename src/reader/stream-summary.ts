import type { DataUnit } from '../asf/draft/data-unit.js';
import { type DescriptionRecord, type StreamProperties, TIMING } from '../asf/draft/header.js';
import { INDEX_TYPE } from '../asf/objects.js';
import { RateMeter } from '../asf/rate-meter.js';
import type { SeekColumn, SeekPoints } from '../asf/seek-points.js';
import { payloadOf, rebuildRtp, type StoredRtp } from '../asf-mapping/packet-reader.js';
import { ownRecord } from '../asf-mapping/records.js';
import { type RtpStream, ticksPerSecond } from '../asf-mapping/streams.js';
import { KeyframeFinder } from '../keyframes/finder.js';
import { StreamWatcher } from '../keyframes/stream-watcher.js';
import { LIMITS } from '../limits.js';
import { formatIn, type RepairOffer } from '../repair/offer.js';
import { type Rotation, rotationIn } from '../rtp/orientation.js';
import { ticksBetween } from '../rtp/packet.js';
import { defaultFormat, withParameters } from '../sdp/payload-format.js';
import { firstPresentationTime } from '../writer/metadata-writer.js';

/** A last presentation time further than this from its Send Time is an outlier, and would give a wrong duration. */
const MAX_DELAY_MS = 1000;
/** The last object's duration is taken to be the mean duration, up to this limit. */
const MAX_OBJECT_MS = 1000;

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
  readonly #keyframes = new KeyframeFinder<DataUnit>();
  readonly #offerOf: (session: number) => RepairOffer | undefined;
  #watcher: StreamWatcher | null | undefined;
  #parameters: string | undefined;
  #parameterChanges = 0;
  #rotation: Rotation = 0;
  #rotations = 0;
  #firstPresentation = 0;
  #lastPresentation = 0;
  /** How many times the stream's time advanced. */
  #steps = 0;

  /** A session's offer says what the payload types inside RED mean. */
  constructor(number: number, points: SeekPoints, offerOf: (session: number) => RepairOffer | undefined) {
    this.#offerOf = offerOf;
    this.#points = points;
    this.nearestUnits = points.column(number, INDEX_TYPE.nearestUnit);
    this.cleanPoints = points.column(number, INDEX_TYPE.nearestCleanPoint);
  }

  add({ sendTimeMs, presentationTime, size, offset }: DataUnit): void {
    const { meter } = this;
    if (meter.count === 0) this.#firstPresentation = presentationTime;
    else if (presentationTime === 0 ? sendTimeMs > meter.lastMs : presentationTime !== this.#lastPresentation)
      this.#steps++;
    this.#lastPresentation = presentationTime;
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
    const rotation = rotationIn(rebuildRtp(packet), stream.orientationId) ?? this.#rotation;
    if (rotation === this.#rotation || this.#rotations >= LIMITS.rotations) return;
    this.#rotation = rotation;
    this.records.push(ownRecord(`rotation/${this.#rotations++}`, `${object.sendTimeMs} ${rotation}`, stream.number));
  }

  /**
   * The recorder converts a stream's start time to ticks with the clock rate that it knows at that moment. If the rate
   * was learned or corrected later, every presentation time of the stream is off by this much.
   */
  presentationError(properties: StreamProperties): number {
    if (properties.timing.kind !== TIMING.full) return 0;
    return (this.#firstPresentation - firstPresentationTime(this.meter.firstMs, ticksPerSecond(properties))) | 0;
  }

  /** §3.4. */
  complete(properties: StreamProperties): StreamProperties {
    const { count, bytes, largest, firstMs, lastMs, averageBitrate, peakBitrate } = this.meter;
    const ticksPerMs = ticksPerSecond(properties) / 1000;
    const ticks = ticksBetween(this.#lastPresentation, this.#firstPresentation, (lastMs - firstMs) * ticksPerMs);
    const presentedMs = firstMs + Math.max(0, ticks / ticksPerMs);
    const finalMs =
      properties.timing.kind === TIMING.full && Math.abs(presentedMs - lastMs) <= MAX_DELAY_MS ? presentedMs : lastMs;
    const objectMs = Math.min((finalMs - firstMs) / Math.max(1, this.#steps), MAX_OBJECT_MS);
    return {
      ...properties,
      startTimeMs: firstMs,
      endTimeMs: Math.round(finalMs + objectMs),
      averageBitrate,
      maximumBitrate: peakBitrate,
      averageUnitBytes: Math.round(bytes / Math.max(1, count)),
      maximumUnitBytes: largest,
    };
  }

  #watcherFor({ encrypted, format, session }: RtpStream): StreamWatcher | undefined {
    if (encrypted) return undefined;
    return StreamWatcher.for(format, (payloadType) => {
      const offer = this.#offerOf(session);
      return offer ? formatIn(offer, payloadType) : defaultFormat(payloadType, format.media);
    });
  }
}

/** Samples of a file's packets, by which another copy of its session is recognised. */
import { createHash } from 'node:crypto';
import { dataOf, type StoredPacket, type StoredRtp } from '../../asf-mapping/packet-reader.js';
import { entry } from '../../collections.js';
import { isError } from '../../errors.js';
import { type Opener, type OpenFile, withOpened } from '../../io/file.js';
import type { Batch } from '../../reader/draft-file.js';
import { Recording } from '../../reader/recording.js';
import { timestampDelta } from '../../rtp/packet.js';
import type { RecordingInfo } from '../playlist.js';

export interface Probe {
  ssrc: number;
  sequence: number;
  timestamp: number;
  rateHz: number | undefined;
  arrivalUs: number;
  /** Of the payload. A relay may give each receiver header extensions of its own. */
  digest: string;
}

/** A packet of the searched file that has a probe's SSRC and sequence number, and about its timestamp. */
export interface Sighting {
  probe: Probe;
  arrivalUs: number;
  isSame: boolean;
}

/** A file gives up to `spread` probes from this many places, and `atEnd` more from each of its ends. */
const PROBES = { places: 16, spread: 1024, atEnd: 32 } as const;
/** A file of this size is read whole. */
const SMALL_FILE_BYTES = 4 * 1024 * 1024;
/** Of each kind, for one probe. */
const MAX_SIGHTINGS = 8;
/** Packets with one sequence number whose timestamps are further apart than this are from different laps of it. */
const SAME_LAP_TICKS = 450_000;

export const numberOf = (ssrc: number, sequence: number): number => ssrc * 0x10000 + (sequence & 0xffff);

const isOriginal = (packet: StoredPacket): packet is StoredRtp => packet.kind === 'rtp' && !packet.stream.contributor;

const digestOf = ({ object }: StoredRtp): string => createHash('sha1').update(dataOf(object)).digest('base64');

function toProbe(packet: StoredRtp): Probe {
  const { stream, sequence, timestamp, arrivalUs } = packet;
  return {
    ssrc: stream.ssrc,
    sequence,
    timestamp,
    rateHz: stream.rate?.nominalHz,
    arrivalUs,
    digest: digestOf(packet),
  };
}

/** In the order of arrival. */
export async function probesOf(info: RecordingInfo, open?: Opener): Promise<Probe[]> {
  let [first, spread, last]: [Probe[], Probe[], Probe[]] = [[], [], []];
  let [count, stride] = [0, 1];
  await visit(info, open, samplesOf, (packets) => {
    for (const packet of packets) {
      if (first.length < PROBES.atEnd) first.push(toProbe(packet));
      else if (count++ % stride === 0) spread.push(toProbe(packet));
      if (spread.length < PROBES.spread) continue;
      spread = spread.filter((_, i) => i % 2 === 0);
      stride *= 2;
    }
    last = [...last, ...packets.slice(-PROBES.atEnd).map(toProbe)].slice(-PROBES.atEnd);
  });
  const all = [...first, ...spread, ...last];
  const distinct = new Map(all.map((probe) => [`${numberOf(probe.ssrc, probe.sequence)} ${probe.arrivalUs}`, probe]));
  return [...distinct.values()].sort((a, b) => a.arrivalUs - b.arrivalUs);
}

async function* samplesOf(recording: Recording): AsyncGenerator<Batch> {
  const { draft, durationMs, metadata } = recording;
  // In another writer's file a sequence number is known only by counting from the start.
  if (draft.data.end <= SMALL_FILE_BYTES || metadata.version === 0) return yield* draft.borrowedBatches();
  let readUntil = 0;
  for (let i = 0; i <= PROBES.places; i++) {
    const { offset } = await recording.seek(Math.floor((durationMs * i) / PROBES.places));
    for await (const batch of draft.borrowedBatches(Math.max(offset, readUntil))) {
      yield batch;
      readUntil = batch.chunk.offset + batch.chunk.bytes.length;
      if (i < PROBES.places) break;
    }
  }
}

/** Reads a file once, and returns the sightings of each list of probes. */
export async function search(info: RecordingInfo, lists: readonly Probe[][], open?: Opener): Promise<Sighting[][]> {
  const wanted = new Map<number, { probe: Probe; found: Sighting[]; same: number; other: number }[]>();
  const sightings = lists.map((probes) => {
    const found: Sighting[] = [];
    for (const probe of probes)
      entry(wanted, numberOf(probe.ssrc, probe.sequence), () => []).push({ probe, found, same: 0, other: 0 });
    return found;
  });
  const look = (packet: StoredRtp): void => {
    let digest: string | undefined;
    for (const target of wanted.get(numberOf(packet.stream.ssrc, packet.sequence)) ?? []) {
      const { probe, found } = target;
      const ticks = Math.abs(timestampDelta(packet.timestamp, probe.timestamp));
      if (ticks > SAME_LAP_TICKS) continue;
      digest ??= digestOf(packet);
      const isSame = ticks === 0 && digest === probe.digest;
      if (target[isSame ? 'same' : 'other']++ < MAX_SIGHTINGS)
        found.push({ probe, arrivalUs: packet.arrivalUs, isSame });
    }
  };
  await visit(
    info,
    open,
    ({ draft }) => draft.borrowedBatches(),
    (packets) => packets.forEach(look),
  );
  return sightings;
}

function visit(
  { path }: RecordingInfo,
  open: Opener | undefined,
  batchesOf: (recording: Recording) => AsyncIterable<Batch>,
  take: (packets: StoredRtp[]) => void,
): Promise<void> {
  const read = async (file: OpenFile): Promise<void> => {
    try {
      for await (const { packets } of batchesOf(await Recording.open(file))) take(packets.filter(isOriginal));
    } catch (error) {
      // Whoever reads that far is told of the damage.
      if (!isError(error, 'DAMAGED')) throw error;
    }
  };
  return withOpened(path, read, open);
}

/** Decides from their packets how two files are related, and how their clocks compare. */
import { clamp, groupBy, median } from '../../collections.js';
import { ticksBetween, timestampDelta } from '../../rtp/packet.js';
import type { RecordingInfo } from '../playlist.js';
import { numberOf, type Probe, type Sighting } from './probes.js';

/** How far two recorders' wall clocks may be apart. */
export const MAX_CLOCK_OFFSET_US: number = 15 * 60e6;

/** How far the delays to two recorders usually differ at most, and how far the rates of their clocks do. */
const MAX_JITTER_US = 2e6;
const MAX_SKEW = 1e-3;
/** Wall clocks that agree this well with the timestamps are taken to be one clock. */
const SAME_CLOCK_US = 1e6;
/** Timestamps that stay this close to arrival tell where in a file a packet would be. */
const STEADY_US = 5e6;
/** Senders that start from fixed numbers can agree in their silence. Copies agree in nearly everything. */
const MAX_DIFFERING_SHARE = 0.02;
/** Up to this many common packets may be duplicates that fell on both sides of a cut. */
const MAX_STRAY_MATCHES = 2;
/** Copies that have no packet in common are recognised by packets this close in sequence. */
const NEIGHBOURS = [-1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7, -8, 8];
/** An anchor is the median of at least `matches` packets, which evens out their jitter. */
const ANCHORS = { most: 64, matches: 16 } as const;

export interface Probed {
  info: RecordingInfo;
  probes: Probe[];
}

/** One moment, on the clocks of the two files. */
export interface Anchor {
  aUs: number;
  bUs: number;
}

export interface Relation {
  /** `copies` cover some of the same time. With `sameClock`, one follows the other where its wall clock says. */
  kind: 'copies' | 'sameClock';
  anchors: Anchor[];
  /** Of several relations, the one with the least doubt is believed. */
  doubtUs: number;
}

/** A shift is where b's time zero lies in a's time. */
const shiftOf = ({ aUs, bUs }: Anchor): number => aUs - bUs;
const wallShiftUs = (a: Probed, b: Probed): number => b.info.startUs - a.info.startUs;

/** The time between the packets of the two files at a shift. It is negative if they overlap. */
function gapUs(a: Probed, b: Probed, shiftUs: number): number {
  const [aFirst = 0, aLast = 0, bFirst = 0, bLast = 0] = [a, b].flatMap(({ probes }) => [
    probes[0]?.arrivalUs,
    probes.at(-1)?.arrivalUs,
  ]);
  return Math.max(bFirst + shiftUs - aLast, aFirst - bLast - shiftUs);
}

/** The shift that two packets of one source imply by their timestamps. `roughUs` settles how often those wrapped. */
function shiftByTimestamps(inA: Probe, inB: Probe, roughUs: number): number {
  const ticksPerUs = (inA.rateHz ?? Number.NaN) / 1e6;
  const expected = (inB.arrivalUs + roughUs - inA.arrivalUs) * ticksPerUs;
  return inA.arrivalUs + ticksBetween(inB.timestamp, inA.timestamp, expected) / ticksPerUs - inB.arrivalUs;
}

const bySource = ({ probes }: Probed): Map<number, Probe[]> => groupBy(probes, ({ ssrc }) => ssrc);

export function commonSources(a: RecordingInfo, b: RecordingInfo): number[] {
  const inB = new Set(b.streams.map(({ ssrc }) => ssrc));
  return a.streams.filter(({ ssrc, contributor }) => !contributor && inB.has(ssrc)).map(({ ssrc }) => ssrc);
}

/** False if the timestamps alone show that the files cover different times, which spares a search of both. */
export function mayOverlap(a: Probed, b: Probed): boolean {
  const [inA, inB] = [bySource(a), bySource(b)];
  const isSteady = (probes: Probe[]): boolean =>
    probes.length > 1 && probes.every((each) => Math.abs(shiftByTimestamps(probes[0] as Probe, each, 0)) < STEADY_US);
  return commonSources(a.info, b.info).some((ssrc) => {
    const [ofA = [], ofB = []] = [inA.get(ssrc), inB.get(ssrc)];
    if (!isSteady(ofA) || !isSteady(ofB)) return true;
    return gapUs(a, b, shiftByTimestamps(ofA[0] as Probe, ofB[0] as Probe, wallShiftUs(a, b))) < 2 * STEADY_US;
  });
}

/** `inA` are the sightings of b's probes in a, and `inB` the reverse. Undefined if the files are unrelated. */
export function relate(a: Probed, b: Probed, inA: Sighting[], inB: Sighting[]): Relation | undefined {
  const wallUs = wallShiftUs(a, b);
  const sightings = [
    ...inA.map((each) => ({ ...each, aUs: each.arrivalUs, bUs: each.probe.arrivalUs })),
    ...inB.map((each) => ({ ...each, aUs: each.probe.arrivalUs, bUs: each.arrivalUs })),
  ];
  const widthUs = MAX_JITTER_US + MAX_SKEW * 1000 * Math.min(a.info.durationMs, b.info.durationMs);
  const same = sightings.filter(({ isSame }) => isSame);
  const matches = consensus(same, wallUs, widthUs);
  const anchors = matches.length > 0 ? matches : consensus(neighbours(a, b), wallUs, widthUs);
  const shiftUs = median(anchors.map(shiftOf));
  if (shiftUs === undefined) return onSameClock(a, b);

  const matched = new Set(matches.map(({ probe }) => probe));
  const differing = sightings.filter((each) => !matched.has(each.probe) && Math.abs(shiftOf(each) - shiftUs) < widthUs);
  if (new Set(differing.map(({ probe }) => probe)).size > MAX_DIFFERING_SHARE * matched.size) return onSameClock(a, b);

  // Each common packet is a probe of both files.
  const isStray = matched.size <= 2 * MAX_STRAY_MATCHES && !a.info.run && !b.info.run && shiftUs !== wallUs;
  if ((matched.size === 0 || isStray) && gapUs(a, b, wallUs) >= 0) {
    const isSameOrder = Math.sign(shiftUs) === Math.sign(wallUs) && gapUs(a, b, shiftUs) > -SAME_CLOCK_US;
    const sameClock = onSameClock(a, b);
    // A gap that the timestamps lack may be a stall of the network, so the wall clock is not overruled for it.
    if (sameClock || (isSameOrder && matched.size === 0)) return sameClock;
  }
  return { kind: 'copies', anchors: thinned(anchors), doubtUs: Math.abs(shiftUs - wallUs) };
}

/** The largest set that agrees on the shift. A sender that repeats itself gives several, and the wall clock decides. */
function consensus<T extends Anchor>(all: T[], wallUs: number, widthUs: number): T[] {
  const errorOf = (anchor: Anchor): number => Math.abs(shiftOf(anchor) - wallUs);
  const sorted = all.filter((each) => errorOf(each) <= MAX_CLOCK_OFFSET_US).sort((x, y) => shiftOf(x) - shiftOf(y));
  let best = { from: 0, count: 0, errorUs: Infinity };
  let from = 0;
  for (const [i, anchor] of sorted.entries()) {
    while (shiftOf(anchor) - shiftOf(sorted[from] as T) > widthUs) from++;
    const [count, errorUs] = [i + 1 - from, errorOf(anchor)];
    if (count > best.count || (count === best.count && errorUs < best.errorUs)) best = { from, count, errorUs };
  }
  return sorted.slice(best.from, best.from + best.count);
}

function neighbours(a: Probed, b: Probed): Anchor[] {
  const inA = new Map(a.probes.map((probe) => [numberOf(probe.ssrc, probe.sequence), probe]));
  return b.probes.flatMap(({ ssrc, sequence, timestamp, arrivalUs }) => {
    const near = NEIGHBOURS.map((step) => inA.get(numberOf(ssrc, sequence + step))).find(Boolean);
    if (!near?.rateHz) return [];
    const laterUs = Math.round((timestampDelta(timestamp, near.timestamp) * 1e6) / near.rateHz);
    return Math.abs(laterUs) <= SAME_CLOCK_US ? { aUs: near.arrivalUs + laterUs, bUs: arrivalUs } : [];
  });
}

function onSameClock(a: Probed, b: Probed): Relation | undefined {
  const wallUs = wallShiftUs(a, b);
  const betweenUs = gapUs(a, b, wallUs);
  if (betweenUs < 0) return undefined;
  const inB = bySource(b);
  const errors = [...bySource(a)].flatMap(([ssrc, ofA]) => {
    const [nearA, nearB] = wallUs > 0 ? [ofA.at(-1), inB.get(ssrc)?.[0]] : [ofA[0], inB.get(ssrc)?.at(-1)];
    return nearA?.rateHz && nearB ? Math.abs(shiftByTimestamps(nearA, nearB, wallUs) - wallUs) : [];
  });
  const errorUs = Math.min(...errors);
  if (errorUs > SAME_CLOCK_US) return undefined;
  // An error says more against one clock than a pause of the same length does.
  return { kind: 'sameClock', anchors: [{ aUs: wallUs, bUs: 0 }], doubtUs: betweenUs + 10 * errorUs };
}

function thinned(all: readonly Anchor[]): Anchor[] {
  const sorted = all.toSorted((x, y) => x.bUs - y.bUs);
  const count = clamp(Math.floor(sorted.length / ANCHORS.matches), 1, ANCHORS.most);
  const startOf = (i: number): number => Math.floor((i * sorted.length) / count);
  return Array.from({ length: count }, (_, i) => {
    const group = sorted.slice(startOf(i), startOf(i + 1));
    const { bUs } = group[group.length >> 1] as Anchor;
    return { aUs: bUs + (median(group.map(shiftOf)) as number), bUs };
  });
}

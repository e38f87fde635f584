/** Puts the copies of a session on one clock: that of the file which is named first. */
import { formatEndpoint } from '../../address.js';
import { largest, Queue } from '../../collections.js';
import { AsfrecError } from '../../errors.js';
import type { Opener } from '../../io/file.js';
import {
  type Block,
  blockOf,
  type DriftPoint,
  endUsOf,
  isRealOverlap,
  type KeyedSession,
  keyedSessions,
  type PlacedFile,
  type Position,
  playlistUs,
} from '../placement.js';
import type { RecordingInfo } from '../playlist.js';
import { findLinks, type Link } from './links.js';

/** Copies that cover the same time. Each has a file open while they are read. */
export const MAX_COPIES = 16;

/** Between points that are closer, jitter would look like a change of rate. */
const MIN_DRIFT_STEP_US = 1e6;
/** A link that puts a file this far from where the best link does has matched a repetition. */
const MAX_DISAGREEMENT_US = 10e6;

type Links = ReadonlyMap<RecordingInfo, readonly Link[]>;

/** Every file is in one block. */
export async function findCopies(infos: readonly RecordingInfo[], open?: Opener): Promise<Block[]> {
  const links = await findLinks(infos, open);
  const placed = new Map<RecordingInfo, PlacedFile>();
  const blocks = new Map<RecordingInfo, Block[]>();
  for (const info of infos) {
    if (placed.has(info)) continue;
    const files = placeAround(info, links, placed);
    if (!files.some((file) => links.get(file.info)?.some(({ kind }) => kind === 'copies'))) continue;
    for (const file of files) blocks.set(file.info, []);
    blocks.set(info, [toBlock(files, info, links)]);
  }
  return infos.flatMap((info) => blocks.get(info) ?? blockOf(info));
}

/**
 * Follows the links from the reference, the best first: the rest of its own recorder's files, which keep their times
 * exactly; then copies; then the segments that only follow a copy.
 */
function placeAround(reference: RecordingInfo, links: Links, placed: Map<RecordingInfo, PlacedFile>): PlacedFile[] {
  const linksOf = (info: RecordingInfo, kind: Link['kind']): Link[] =>
    links.get(info)?.filter((link) => link.kind === kind) ?? [];
  const isOwnSegment = ({ kind, from, to, doubtUs }: Link): boolean => {
    if (kind === 'copies' || placed.get(from)?.copy !== 0) return false;
    if (linksOf(to, 'copies').some((link) => placed.get(link.to)?.copy === 0)) return false;
    const isBetter = (link: Link): boolean =>
      link.doubtUs < doubtUs && link.to.startUs < to.startUs === from.startUs < to.startUs;
    return kind === 'run' || (!to.run && !linksOf(to, 'sameClock').some(isBetter));
  };
  const [own, copies, others] = [new Queue<Link>(), new Queue<Link>(), new Queue<Link>()];
  const files: PlacedFile[] = [];
  const add = (file: PlacedFile): void => {
    placed.set(file.info, file);
    files.push(file);
    for (const link of links.get(file.info) ?? []) {
      if (placed.has(link.to)) continue;
      const queue = link.kind === 'copies' ? copies : isOwnSegment(link) ? own : others;
      const at = queue.search(({ doubtUs }) => doubtUs > link.doubtUs);
      queue.insert(at, link);
    }
  };
  add(blockOf(reference).files[0] as PlacedFile);
  for (;;) {
    const link = own.shift() ?? copies.shift() ?? others.shift();
    if (!link) return files;
    const { from, to: info } = link;
    if (placed.has(info)) continue;
    const isOwn = isOwnSegment(link);
    const sessions = isOwn ? keyedSessions(info) : sessionsLike(placed.get(from) as PlacedFile, info);
    add({ info, sessions, copy: isOwn ? 0 : 1, ...positionBy(link, links, placed) });
  }
}

/** A copy is placed by all the files that it overlaps, so that it follows their clock for its whole length. */
function positionBy(best: Link, links: Links, placed: ReadonlyMap<RecordingInfo, PlacedFile>): Position {
  const pointsOf = (file: PlacedFile, anchors: Link['anchors']): DriftPoint[] =>
    anchors.map(({ aUs, bUs }) => ({ ownUs: bUs, driftUs: playlistUs(file, aUs) - bUs }));
  const from = placed.get(best.from) as PlacedFile;
  const points = pointsOf(from, best.anchors);
  const bestUs = points[0]?.driftUs ?? 0;
  for (const { kind, to } of best.kind === 'copies' ? (links.get(best.to) ?? []) : []) {
    const file = placed.get(to);
    if (kind !== 'copies' || !file || file === from || file.copy > from.copy) continue;
    const more = pointsOf(file, links.get(to)?.find((link) => link.to === best.to)?.anchors ?? []);
    points.push(...more.filter(({ driftUs }) => Math.abs(driftUs - bestUs) < MAX_DISAGREEMENT_US));
  }
  points.sort((a, b) => a.ownUs - b.ownUs);
  const offsetUs = points[0]?.driftUs ?? 0;
  const drift: DriftPoint[] = [];
  for (const { ownUs, driftUs } of points) {
    if (ownUs - (drift.at(-1)?.ownUs ?? -Infinity) >= MIN_DRIFT_STEP_US)
      drift.push({ ownUs, driftUs: driftUs - offsetUs });
  }
  return { offsetUs, drift: drift.length > 1 ? drift : [] };
}

/** Each recorder may have received on ports of its own, so sessions are paired by their sources first. */
function sessionsLike(model: PlacedFile, info: RecordingInfo): KeyedSession[] {
  const theirs = model.info.sessions;
  const scores = new Map<number, number>();
  const score = (own: number, other: number, points: number): void => {
    const pair = own * theirs.length + other;
    scores.set(pair, (scores.get(pair) ?? 0) | points);
  };
  for (const { ssrc, session, format } of info.streams) {
    for (const other of model.info.streams)
      if (other.ssrc === ssrc && other.format.payloadType === format.payloadType) score(session, other.session, 4);
  }
  const places = theirs.map(({ rtp }) => formatEndpoint(rtp));
  for (const [own, { media, rtp }] of info.sessions.entries()) {
    const other = places.indexOf(formatEndpoint(rtp));
    if (theirs[other]?.media === media) score(own, other, 2);
    if (theirs.length === info.sessions.length && theirs[own]?.media === media) score(own, own, 1);
  }
  const paired = new Map<number, KeyedSession>();
  const taken = new Set<string>();
  for (const [pair] of [...scores].sort((a, b) => b[1] - a[1])) {
    const [own, other] = [Math.floor(pair / theirs.length), model.sessions[pair % theirs.length]];
    if (!other || paired.has(own) || taken.has(other.key)) continue;
    paired.set(own, other);
    taken.add(other.key);
  }
  return keyedSessions(info).map(
    (own, i) => paired.get(i) ?? (taken.has(own.key) ? { ...own, key: `${own.key} apart` } : own),
  );
}

/** Deals the other recorders' files out to copies, in each of which they follow one another. */
function toBlock(files: PlacedFile[], reference: RecordingInfo, links: Links): Block {
  files.sort((a, b) => a.offsetUs - b.offsetUs);
  const latest: PlacedFile[] = [];
  for (const file of files.filter(({ copy }) => copy > 0)) {
    const free = latest.filter(
      (last) =>
        !isRealOverlap(endUsOf(last) - file.offsetUs, last.info.durationMs) &&
        !links.get(file.info)?.some(({ kind, to }) => kind === 'copies' && to === last.info),
    );
    file.copy = (free.find(({ info }) => info.run?.id === file.info.run?.id) ?? free[0])?.copy ?? latest.length + 1;
    if (file.copy >= MAX_COPIES)
      throw new AsfrecError('LIMIT', `${file.info.path}: more than ${MAX_COPIES} of the files cover the same time`);
    latest[file.copy - 1] = file;
  }
  const zeroUs = files[0]?.offsetUs ?? 0;
  return {
    run: undefined,
    startUs: reference.startUs + zeroUs,
    durationMs: (largest(files, endUsOf) - zeroUs) / 1000,
    files: files.map((file) => ({
      ...file,
      info: file.copy === 0 ? file.info : { ...file.info, startUs: reference.startUs + file.offsetUs },
      offsetUs: file.offsetUs - zeroUs,
    })),
  };
}

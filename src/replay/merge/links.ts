/** Finds what ties each file to others. Only files that are near in time and have a source in common are read. */
import { entry, groupBy } from '../../collections.js';
import type { Opener } from '../../io/file.js';
import type { RecordingInfo } from '../playlist.js';
import { type Probe, probesOf, type Sighting, search } from './probes.js';
import { commonSources, MAX_CLOCK_OFFSET_US, mayOverlap, type Probed, type Relation, relate } from './relation.js';

/** A relation as one of its files sees it: that file is `a`, and `to` is `b`. */
export interface Link extends Omit<Relation, 'kind'> {
  kind: Relation['kind'] | 'run';
  from: RecordingInfo;
  to: RecordingInfo;
}

export async function findLinks(infos: readonly RecordingInfo[], open?: Opener): Promise<Map<RecordingInfo, Link[]>> {
  const links = new Map(infos.map((info): [RecordingInfo, Link[]] => [info, []]));
  const add = (from: RecordingInfo, to: RecordingInfo, link: Omit<Link, 'from' | 'to'>): void => {
    const anchors = link.anchors.map(({ aUs, bUs }) => ({ aUs: bUs, bUs: aUs }));
    links.get(from)?.push({ ...link, from, to });
    links.get(to)?.push({ ...link, anchors, from: to, to: from });
  };
  for await (const [a, b, relation] of relations(infos, open)) add(a, b, relation);
  for (const [id, segments] of groupBy(infos, ({ run }) => run?.id)) {
    if (id === undefined) continue;
    // A segment that is given twice is a copy of itself, and only the first is part of the run.
    const byStart = [...groupBy(segments, ({ run }) => run?.startUs ?? 0)].sort(([a], [b]) => a - b);
    for (const [i, [startUs, [segment]]] of byStart.entries()) {
      const [beforeUs = 0, [before] = []] = byStart[i - 1] ?? [];
      if (before && segment)
        add(before, segment, { kind: 'run', anchors: [{ aUs: startUs - beforeUs, bUs: 0 }], doubtUs: 0 });
    }
  }
  return links;
}

function partnersOf(sorted: readonly RecordingInfo[]): Map<RecordingInfo, RecordingInfo[]> {
  const partners = new Map<RecordingInfo, RecordingInfo[]>();
  for (const [i, a] of sorted.entries()) {
    const reachUs = a.startUs + 1000 * a.durationMs + MAX_CLOCK_OFFSET_US;
    for (let j = i + 1; (sorted[j]?.startUs ?? Infinity) <= reachUs; j++) {
      const b = sorted[j] as RecordingInfo;
      const isOneRun = a.run && a.run.id === b.run?.id && a.run.startUs !== b.run.startUs;
      if (isOneRun || commonSources(a, b).length === 0) continue;
      entry(partners, a, () => []).push(b);
      entry(partners, b, () => []).push(a);
    }
  }
  return partners;
}

/** Each file is searched once, for the probes of all its partners. Probes are kept only while a partner needs them. */
async function* relations(
  infos: readonly RecordingInfo[],
  open?: Opener,
): AsyncGenerator<[RecordingInfo, RecordingInfo, Relation]> {
  const sorted = infos.toSorted((a, b) => a.startUs - b.startUs);
  const partners = partnersOf(sorted);
  const cache = new Map<RecordingInfo, Probe[]>();
  const probed = async (info: RecordingInfo): Promise<Probed> => {
    const probes = cache.get(info) ?? (await probesOf(info, open));
    cache.set(info, probes);
    return { info, probes };
  };
  /** For each file that has had its turn: what it holds of the partners that have not. */
  const waiting = new Map<RecordingInfo, Map<RecordingInfo, Sighting[] | undefined>>();
  for (const info of sorted.filter((each) => partners.has(each))) {
    const own = await probed(info);
    const others: Probed[] = [];
    for (const partner of partners.get(info) ?? []) others.push(await probed(partner));
    const near = others.filter((other) =>
      waiting.has(other.info) ? waiting.get(other.info)?.get(info) : mayOverlap(own, other),
    );
    const lists = near.map(({ probes }) => probes);
    const found = near.length > 0 ? await search(info, lists, open) : [];
    const later = new Map<RecordingInfo, Sighting[] | undefined>();
    for (const other of others) {
      const [inOwn, earlier] = [found[near.indexOf(other)], waiting.get(other.info)];
      if (!earlier) {
        later.set(other.info, inOwn);
        continue;
      }
      const relation = relate(other, own, earlier.get(info) ?? [], inOwn ?? []);
      if (relation) yield [other.info, info, relation];
      earlier.delete(info);
      if (earlier.size === 0) cache.delete(other.info);
    }
    waiting.set(info, later);
    if (later.size === 0) cache.delete(info);
  }
}

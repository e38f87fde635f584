/** The worker thread that holds HLS presentations and makes their segments. */
import pLimit from 'p-limit';
import { sum } from '../../../src/collections.js';
import { AsfrecError } from '../../../src/errors.js';
import { GrowingFile } from '../../../src/hls/files/growing-file.js';
import { FinishedFile, type IndexedFile, type Period } from '../../../src/hls/files/indexed-file.js';
import { LivePresentation, notReady } from '../../../src/hls/live.js';
import { type Offer, Presentation } from '../../../src/hls/presentation.js';
import type { Kind } from '../../../src/hls/segment-list.js';
import type { Choice } from '../../../src/hls/selection.js';
import type { Opener } from '../../../src/io/file.js';
import { openerFor, type RemoteAccess } from '../../catalogue/reading/locations.js';
import { type NodeFile, readReachable, requireOneCall, spansNodes } from '../../catalogue/reading/playlist.js';
import { isPart } from '../../disk/library.js';
import { serve } from '../../threads.js';

/** All that is needed to make a presentation again. A live one has no files, and is kept up by `follow`. */
export interface Subject {
  id: string;
  choice: Choice;
  /** A `.part` file is read only as far as it reached when it was first asked for. */
  files?: (NodeFile & { bytes: number })[];
  access?: RemoteAccess;
  /** Of the wall clock. */
  range?: Period;
}

export interface Maker {
  offer(subject: Subject): Promise<Offer>;
  playlist(subject: Subject, kind?: Kind): Promise<string>;
  /** Without a number, the initialization section. */
  segment(subject: Subject, kind: Kind, number?: number): Promise<Uint8Array>;
  /** Takes in what a live session has recorded in these files and those before. True once it can be played. */
  follow(subject: Subject, paths: string[], hasEnded: boolean): Promise<boolean>;
  forget(id: string): Promise<void>;
}

/** It is sent each time that it is met. */
export interface Damage {
  file: string;
  message: string;
}

interface Live {
  presentation: LivePresentation;
  files: Map<string, IndexedFile>;
}

const MAX_PRESENTATIONS = 16;
const CONCURRENT_SEGMENTS = 2;
/** The viewers of a live session all ask for the same few segments. */
const MAX_CACHED = { segments: 256, bytes: 32 * 1024 * 1024 } as const;

/** Both are ordered from least to most recently used. */
const recorded = new Map<string, Promise<{ presentation: Presentation; files: IndexedFile[] }>>();
const segments = new Map<string, { made: Promise<Buffer>; bytes: number }>();
const live = new Map<string, Live>();
const limit = pLimit(CONCURRENT_SEGMENTS);

let report: (damage: Damage) => void;

function open(file: string, bytes?: number, opener?: Opener): Promise<IndexedFile> {
  const onDamage = (message: string): void => report({ file, message });
  return isPart(file) ? GrowingFile.open(file, bytes, onDamage) : FinishedFile.open(file, opener, onDamage);
}

async function close(files: Iterable<IndexedFile>): Promise<void> {
  for (const file of files) if (file instanceof GrowingFile) await file.close();
}

async function load({
  files: places = [],
  choice,
  range,
  access,
}: Subject): Promise<{ presentation: Presentation; files: IndexedFile[] }> {
  const opener = openerFor(places, access);
  const files = await readReachable(places, ({ file, bytes }) => open(file, bytes, opener));
  if (files.length === 0) throw new AsfrecError('NOTHING', 'there is no such recording');
  try {
    requireOneCall(files.map(({ info }) => info));
    return { presentation: await Presentation.of(files, choice, range as Period, spansNodes(places)), files };
  } catch (error) {
    await close(files);
    throw error;
  }
}

async function presentationOf(subject: Subject): Promise<Presentation> {
  const { id } = subject;
  if (!subject.files) {
    const presentation = live.get(id)?.presentation;
    if (!presentation?.isReady) throw notReady();
    return presentation;
  }
  const loading = recorded.get(id) ?? limit(() => load(subject));
  recorded.delete(id);
  recorded.set(id, loading);
  loading.catch(() => recorded.delete(id));
  for (const [oldest, loaded] of recorded) {
    if (recorded.size <= MAX_PRESENTATIONS) break;
    recorded.delete(oldest);
    loaded.then(({ files }) => limit(() => close(files))).catch(() => {});
  }
  return (await loading).presentation;
}

async function segment(subject: Subject, kind: Kind, number?: number): Promise<Uint8Array> {
  const list = (await presentationOf(subject)).list(kind);
  if (number === undefined) return list.rendition.init;
  const [key, wanted] = [`${subject.id} ${kind} ${number}`, list.at(number)];
  if (!wanted) throw new AsfrecError('NOTHING', 'there is no such segment');
  const cached = segments.get(key) ?? { made: limit(() => list.rendition.make(wanted)), bytes: 0 };
  segments.delete(key);
  segments.set(key, cached);
  cached.made.catch(() => segments.delete(key));
  const bytes = await cached.made;
  cached.bytes = bytes.length;
  for (const oldest of segments.keys()) {
    if (segments.size <= MAX_CACHED.segments && sum(segments.values(), (each) => each.bytes) <= MAX_CACHED.bytes) break;
    segments.delete(oldest);
  }
  return bytes;
}

async function follow({ id, choice }: Subject, paths: string[], hasEnded: boolean): Promise<boolean> {
  const own = live.get(id) ?? { presentation: new LivePresentation(choice), files: new Map<string, IndexedFile>() };
  live.set(id, own);
  const { presentation, files } = own;
  for (const file of files.values()) if (file instanceof GrowingFile) await file.grow();
  for (const path of paths.filter((each) => !files.has(each) && !files.has(`${each}.part`))) {
    // A new file may not have its header yet, and is tried again at the next call.
    const file = await open(path).catch((error) => (error instanceof AsfrecError ? undefined : Promise.reject(error)));
    if (file) files.set(path, file);
  }
  if (files.size === 0) return false;
  const needed = await presentation.update([...files.values()], hasEnded);
  for (const [path, file] of files) if (!needed.includes(file) && files.delete(path)) await close([file]);
  return presentation.isReady;
}

serve<Damage>((emit): Maker => {
  report = emit;
  return {
    offer: async (subject) => (await presentationOf(subject)).offer,
    async playlist(subject, kind) {
      const presentation = await presentationOf(subject);
      return kind ? presentation.mediaPlaylist(subject.id, kind) : presentation.playlist(subject.id);
    },
    segment,
    follow,
    async forget(id) {
      const files = live.get(id)?.files.values() ?? [];
      live.delete(id);
      await close(files);
    },
  };
});

/** What the catalogue learns from the archive. */
import type { StoreAccess } from './open.js';

export interface ArchivedFile {
  /** `s3://BUCKET/KEY`, with nothing escaped. */
  url: string;
  /** Under the directory of the node that recorded it. */
  path: string;
  /** Undefined outside a cluster. */
  node: string | undefined;
  bytes: number;
  modifiedMs: number;
}

export interface ArchiveListener {
  /** The upload is confirmed. The local file becomes deletable once this has returned, and it is called again if it throws. */
  stored(file: ArchivedFile): Promise<void>;
  /** The archive's retention has deleted it. */
  removed(file: ArchivedFile): Promise<void>;
}

export interface ArchiveContents {
  readonly access: StoreAccess;
  listener: ArchiveListener | undefined;
  /** Every recording in the archive, of all nodes, so that a catalogue can be rebuilt. */
  list(): AsyncIterable<ArchivedFile>;
}

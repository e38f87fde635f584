import type { Server } from 'node:net';
import type { Endpoint } from '../../src/address.js';
import type { Calls } from '../calls/calls.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Access } from '../config/access.js';
import type { Library } from '../disk/library.js';
import type { Logger } from '../logger.js';
import type { SegmentPipeline } from '../segments/pipeline.js';
import type { ApiSessions } from './api-sessions.js';
import type { Sessions } from './sessions.js';

/** What the servers show and control. */
export interface ServerContext {
  library: Library;
  catalogue: Catalogue;
  log: Logger;
  /** A reload replaces it. */
  access: Access;
  /** Where the RTSP server listens. */
  rtsp?: Endpoint | undefined;
  /** Absent under `asfrec serve`. */
  daemon?: {
    sessions: Sessions;
    apiSessions: ApiSessions;
    calls: Calls;
    cluster: Cluster | undefined;
    segments: SegmentPipeline;
    reloads: { failures: number; hasLastFailed: boolean };
    faults: string[];
    /** Settles once the first config's sessions and calls are being received. */
    receiving: Promise<void>;
  };
}

export interface Listener {
  server: Server;
  /** Stops listening and closes all open connections. */
  close(): void;
}

import type { Server } from 'node:net';
import type { Endpoint } from '../../src/address.js';
import type { Access } from '../config/access.js';
import type { SessionSettings } from '../config/schema.js';
import type { Library } from '../disk/library.js';
import type { Finisher } from './finisher.js';
import type { Logger } from './logger.js';
import type { Sessions } from './sessions.js';

/** What the servers show and control. */
export interface Site {
  library: Library;
  log: Logger;
  /** A reload replaces it. */
  access: Access;
  /** Where the RTSP server listens. */
  rtsp?: Endpoint | undefined;
  /** `serve` has none. */
  daemon?: { sessions: Sessions; finisher: Finisher; config: { defaults: SessionSettings } };
}

export interface Listener {
  server: Server;
  /** Ends the connections too. */
  close(): void;
}

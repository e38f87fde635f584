/** The catalogue's thread. Its events that are text are warnings. */
import { workerData } from 'node:worker_threads';
import { serve } from '../threads.js';
import { CatalogueService } from './service.js';
import type { SharedEvent } from './shared/service.js';

if (workerData.cluster || workerData.store) {
  const { SharedService } = await import('./shared/service.js');
  const publishing = workerData.cluster ? await import('./shared/publisher.js') : undefined;
  serve<string | SharedEvent>((emit) => new SharedService({ ...workerData, warn: emit, emit }, publishing?.Publisher));
} else {
  serve<string>((warn) => new CatalogueService({ ...workerData, warn }));
}

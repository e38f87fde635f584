/** The catalogue's thread. Its events are warnings. */
import { workerData } from 'node:worker_threads';
import { serve } from '../threads.js';
import { CatalogueService } from './service.js';

serve<string>((warn) => new CatalogueService({ ...workerData, warn }));

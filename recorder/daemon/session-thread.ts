/** A thread that receives. The servers, the log and finalizing are all elsewhere, so none of them can hold it up. */
import { workerData } from 'node:worker_threads';
import { serve } from '../threads.js';
import { SessionWorker, type WorkerEvent } from './session-worker.js';

serve<WorkerEvent>((emit) => new SessionWorker(workerData, emit));

/** A thread that receives calls. As with sessions, the servers, the log and finalizing are all elsewhere. */
import { workerData } from 'node:worker_threads';
import { serve } from '../threads.js';
import { CallWorker, type CallWorkerEvent } from './call-worker.js';

serve<CallWorkerEvent>((emit) => new CallWorker(workerData.directory, workerData.spec, emit));

import { statfs } from 'node:fs/promises';
import { Hono } from 'hono';
import { Counter, Gauge, Registry } from 'prom-client';
import { type Counter as Cause, COUNTERS } from '../../src/asf-mapping/format.js';
import type { FeedStatus } from '../calls/status.js';
import type { Cluster } from '../cluster/cluster.js';
import type { ServerContext } from '../daemon/server-context.js';
import type { SessionStatus } from '../daemon/status.js';
import type { PipelineStatus } from '../segments/pipeline.js';

/** Metrics with one series per session, and one for all of a feed's calls. Loss is a gauge: a late packet lowers it. */
const TOTALS: [name: string, help: string, valueOf: (status: SessionStatus | FeedStatus) => number][] = [
  ['packets_total', 'RTP packets received', ({ packets }) => packets],
  ['bytes_total', 'Bytes of RTP received', ({ bytes }) => bytes],
  ['lost_packets', 'RTP packets that have not come', ({ lost }) => lost],
  ['kernel_drops_total', 'Datagrams that the kernel dropped', ({ skipped }) => skipped.droppedByKernel ?? 0],
  [
    'disk_drops_total',
    'Packets dropped because the disk failed, was full or did not keep up',
    ({ skipped }) => skipped.droppedByDisk ?? 0,
  ],
  ['queue_bytes', 'Bytes that wait for the disk', ({ queuedBytes }) => queuedBytes],
];

const PER_SESSION: [name: string, help: string, valueOf: (status: SessionStatus) => number][] = [
  ['sources', 'Sources that are known', ({ sources }) => sources.length],
  ['session_recording', '1 while a file is being written', ({ state }) => Number(state === 'recording')],
  ['session_failed', '1 while the session is failing', ({ state }) => Number(state === 'failed')],
  ['session_silent', '1 while a source that should send does not', ({ silence }) => Number(silence !== null)],
  [
    'last_packet_timestamp_seconds',
    'When the last RTP packet came; 0 if none has',
    ({ lastPacketAt }) => (lastPacketAt ? Date.parse(lastPacketAt) / 1000 : 0),
  ],
];

const PER_CALL_FEED: [name: string, help: string, valueOf: (status: FeedStatus) => number][] = [
  ['calls', 'Calls in progress', ({ calls }) => calls],
  ['calls_total', 'Calls that have begun', ({ begun }) => begun],
  ['calls_refused_total', 'Calls that were refused', ({ refused }) => refused],
  ['calls_without_media_total', 'Calls that ended with no RTP, and so have no file', ({ empty }) => empty],
];

/** Only a capture file can hold packets that were cut short. */
const CAUSES = (Object.keys(COUNTERS) as Cause[]).filter((cause) => cause !== 'truncated');

/** Metrics of what happens to closed segments. */
const PER_DIRECTORY: [name: string, help: string, valueOf: (status: PipelineStatus) => number][] = [
  ['finalize_queue_files', 'Files that wait to be finalized', ({ finalizeQueueFiles }) => finalizeQueueFiles],
  ['finalized_files_total', 'Files finalized', ({ finalizedFiles }) => finalizedFiles],
  ['finalize_failures_total', 'Attempts to finalize that failed', ({ finalizeFailures }) => finalizeFailures],
  ['commands_waiting', 'Files whose onSegment command has not succeeded yet', ({ commandsWaiting }) => commandsWaiting],
  ['command_failures_total', 'Runs of an onSegment command that failed', ({ commandFailures }) => commandFailures],
  ['deleted_files_total', 'Recordings that retention deleted', ({ deletedFiles }) => deletedFiles],
  [
    'deleted_unprocessed_files_total',
    'Recordings deleted before their onSegment command succeeded, to keep the disk from filling',
    ({ deletedUnprocessedFiles }) => deletedUnprocessedFiles,
  ],
];

const PER_CLUSTER: [name: string, help: string, valueOf: (cluster: Cluster) => number][] = [
  ['cluster_connected', '1 while the database answers this node', ({ isConnected }) => Number(isConnected)],
  ['cluster_leader', '1 on the node that does the work that is done once', ({ isLeader }) => Number(isLeader)],
  ['cluster_nodes_up', 'Nodes that take sessions', ({ nodes }) => nodes.filter(({ state }) => state === 'up').length],
  ['cluster_nodes_down', 'Nodes that do not', ({ nodes }) => nodes.filter(({ state }) => state !== 'up').length],
  ['cluster_sessions', 'Shared sessions on this node', ({ held }) => held.size],
  ['cluster_unplaced_replicas', 'Replicas that no node can take', ({ unplaced }) => unplaced],
];

/** The values are counted elsewhere, so the registry is made anew for each scrape. */
async function scrape({ daemon, library }: ServerContext): Promise<Registry> {
  const registry = new Registry();
  const metric = (name: string, help: string, labelNames: string[] = []): Counter | Gauge =>
    new (name.endsWith('_total') ? Counter : Gauge)({
      name: `asfrec_${name}`,
      help,
      labelNames,
      registers: [registry],
    });
  const sessions = (await daemon?.sessions.status()) ?? [];
  const feeds = (await daemon?.calls.status()) ?? [];
  const bySession = <T extends { name: string }>(table: [string, string, (status: T) => number][], all: T[]): void => {
    for (const [name, help, valueIn] of table) {
      const series = metric(name, help, ['session']);
      for (const status of all) series.inc({ session: status.name }, valueIn(status));
    }
  };
  bySession(TOTALS, [...sessions, ...feeds]);
  bySession(PER_SESSION, sessions);
  bySession(PER_CALL_FEED, feeds);
  const skipped = metric('skipped_datagrams_total', 'Datagrams that are in no file, by cause', ['session', 'cause']);
  for (const status of [...sessions, ...feeds])
    for (const cause of CAUSES) skipped.inc({ session: status.name, cause }, status.skipped[cause] ?? 0);
  metric('reload_failures_total', 'Reloads that were refused').inc(daemon?.reloads.failures ?? 0);
  metric('last_reload_failed', '1 if the last reload was refused').inc(Number(daemon?.reloads.hasLastFailed ?? false));
  metric('faults', 'Faults beyond single sessions; /healthz names them').inc(daemon?.faults.length ?? 0);
  const { bavail = 0, blocks = 0, bsize = 0 } = (await statfs(library.directory).catch(() => undefined)) ?? {};
  metric('disk_free_bytes', "Room on the directory's disk").inc(bavail * bsize);
  metric('disk_size_bytes', "The size of the directory's disk").inc(blocks * bsize);
  const segments = daemon?.segments.status;
  for (const [name, help, valueIn] of PER_DIRECTORY) metric(name, help).inc(segments ? valueIn(segments) : 0);
  if (daemon?.cluster) for (const [name, help, valueIn] of PER_CLUSTER) metric(name, help).inc(valueIn(daemon.cluster));
  for (const [name, help, value] of daemon?.segments.archive?.metrics ?? []) metric(name, help).inc(value);
  metric('resident_memory_bytes', "The process's resident memory").inc(process.memoryUsage.rss());
  return registry;
}

export function metricsRoutes(context: ServerContext): Hono {
  const app = new Hono();
  app.get('/metrics', async (c) => {
    const registry = await scrape(context);
    return c.body(await registry.metrics(), 200, { 'Content-Type': registry.contentType });
  });
  // One camera that is down must not get the whole daemon restarted, so the status is 200 either way.
  app.get('/healthz', async (c) => {
    const sessions = (await context.daemon?.sessions.status()) ?? [];
    const failed = sessions.filter(({ state }) => state === 'failed').map(({ name }) => name);
    const silent = sessions.filter(({ silence }) => silence !== null).map(({ name }) => name);
    const faults = context.daemon?.faults ?? [];
    return c.json({
      status: failed.length + silent.length + faults.length > 0 ? 'degraded' : 'ok',
      failed,
      ...(silent.length > 0 && { silent }),
      ...(faults.length > 0 && { faults }),
    });
  });
  return app;
}

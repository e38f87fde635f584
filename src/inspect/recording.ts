import { formatEndpoint } from '../address.js';
import { callOf, speakerOf } from '../asf-mapping/call-records.js';
import { PACKET_FLAG, RECORD } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { dataOf, rtpLength, type StoredRtcp } from '../asf-mapping/packet-reader.js';
import { readArrival } from '../asf-mapping/records.js';
import { descriptionOf } from '../asf-mapping/redescribe.js';
import type { RtpStream } from '../asf-mapping/streams.js';
import { entry, groupBy } from '../collections.js';
import { correctionsOf } from '../frames/corrections.js';
import { eventsOf } from '../frames/events.js';
import { headerOf, mediaBatch } from '../frames/input.js';
import { Timeline } from '../frames/timeline.js';
import type { Recording } from '../reader/recording.js';
import { REPAIR } from '../repair/packet.js';
import type { Outcome } from '../replay-map/format.js';
import { sourceKey } from '../rtp/packet.js';
import { parseRtcp } from '../rtp/rtcp.js';
import type { Curves } from './curves.js';
import { reportDraftObjects, standardStreamsOf } from './draft/objects.js';
import { reportMix } from './mix.js';
import { outcomesIn } from './outcomes.js';
import { jitterReport, type RecordingReport, type SourceReport, type StreamReport } from './report.js';
import { SourceTally } from './source-tally.js';

interface StreamTally {
  source: SourceTally;
  packets: number;
  bytes: number;
}

/** Describes a recording, from one pass over its packets. */
export async function inspectRecording(
  recording: Recording,
  curves?: Curves,
  timeline = new Timeline(() => recording.metadata.clock),
): Promise<RecordingReport> {
  const { metadata } = recording;
  const sources = new Map<number, SourceTally>();
  const streams = new Map<number, StreamTally>();
  for (const stream of metadata.rtpStreams) {
    streams.set(stream.number, {
      source: entry(sources, sourceKey(stream), () => new SourceTally()),
      packets: 0,
      bytes: 0,
    });
  }
  const rtcpPackets = new Map<number, number>();
  const header = headerOf(metadata);
  const standard = await standardStreamsOf(metadata);

  for await (const batch of recording.draft.borrowedBatches()) {
    timeline.observe(mediaBatch(header, batch));
    standard?.add(batch.units);
    for (const packet of batch.packets) {
      if (packet.kind === 'rtcp') {
        rtcpPackets.set(packet.session, (rtcpPackets.get(packet.session) ?? 0) + 1);
        noteSdes(packet, sources);
      } else if (packet.kind === 'sdes') {
        const media = metadata.describedBy(packet.object.stream);
        streams.get(media)?.source.addSdes(packet.object.sendTimeMs, packet.items, metadata.sdes(media));
      } else {
        const tally = streams.get(packet.stream.number) as StreamTally;
        tally.packets++;
        tally.bytes += rtpLength(packet);
        if (packet.packetFlags & PACKET_FLAG.copy) continue;
        tally.source.add(packet);
        curves?.add(tally.source, packet.stream, packet.object.sendTimeMs);
      }
    }
  }

  timeline.end();
  for (const { sequence } of sources.values()) sequence.end();
  const outcomes = await outcomesIn(recording, timeline);
  const mix = recording.playableHeader && reportMix(recording.playableHeader);
  const call = callOf(metadata);
  return {
    kind: 'recording',
    format: recording.format,
    formatVersion: metadata.version,
    mode: metadata.mode,
    clock: metadata.clock,
    title: metadata.value(RECORD.title) ?? null,
    description: metadata.value(RECORD.description) ?? null,
    startTime: new Date(metadata.startUs / 1000).toISOString(),
    durationMs: recording.durationMs,
    bytes: recording.size,
    ...(call && { call }),
    sessions: metadata.sessions.map(({ media, rtp, rtcp }, index) => {
      return { index, media, ...rtp, rtcpPort: rtcp.port, rtcpPackets: rtcpPackets.get(index) ?? 0 };
    }),
    sources: [...groupBy(metadata.rtpStreams, sourceKey)].map(([key, [first]]) =>
      reportSource(metadata, first as RtpStream, sources.get(key) as SourceTally, timeline),
    ),
    streams: metadata.rtpStreams.map((stream) =>
      reportStream(metadata, stream, streams.get(stream.number) as StreamTally, outcomes.get(stream.number)),
    ),
    ...(mix && { mix }),
    ...(standard && { standardStreams: standard.reports() }),
    ...reportDraftObjects(metadata),
    events: eventsOf(timeline, metadata),
    corrections: correctionsOf(timeline),
    skipped: metadata.counts,
    warnings: recording.warnings,
  };
}

function noteSdes({ object, session }: StoredRtcp, sources: Map<number, SourceTally>): void {
  for (const item of parseRtcp(dataOf(object)) ?? []) {
    if (item.kind !== 'sdes') continue;
    const times = sources.get(sourceKey({ session, ssrc: item.ssrc }))?.sdesTimesMs;
    if (times) times[item.name] ??= object.sendTimeMs;
  }
}

function reportSource(
  metadata: RecordingMetadata,
  first: RtpStream,
  tally: SourceTally,
  timeline: Timeline,
): SourceReport {
  const { sequence, jitter } = tally;
  const noted = metadata.own('arrival', first.number);
  // Structure mode removes duplicates, reordering and jitter from the file, so use the recorder's own record of them.
  const { duplicates, reordered, jitterUs, meanJitterUs, maxJitterUs } =
    noted === undefined
      ? { ...sequence, jitterUs: jitter.currentUs, meanJitterUs: jitter.meanUs ?? 0, maxJitterUs: jitter.maxUs }
      : readArrival(noted);
  const origin = metadata.origin(tally.origin);
  const party = speakerOf(metadata, first.session, first.ssrc);
  const repairs = timeline.sourceOf(first)?.repairs;
  const repaired = Object.entries(REPAIR).map(([means, flags]) => [means, repairs?.get(flags) ?? 0]);
  return {
    session: first.session,
    ssrc: first.ssrc,
    ...(first.collision > 0 && { collision: first.collision }),
    ...(party !== undefined && { party }),
    from: origin?.port ? formatEndpoint(origin) : null,
    sdes: Object.fromEntries(metadata.sdes(first.number)),
    sdesTimesMs: tally.sdesTimesMs,
    sdesChanges: tally.sdesChanges,
    packets: tally.packets,
    lost: sequence.lost,
    duplicates,
    reordered,
    late: tally.late,
    restarts: sequence.restarts,
    repaired: Object.fromEntries(repaired) as SourceReport['repaired'],
    jitterMs: jitter.meanUs === undefined ? null : jitterReport(jitterUs, meanJitterUs, maxJitterUs),
  };
}

function reportStream(
  metadata: RecordingMetadata,
  stream: RtpStream,
  { packets, bytes }: StreamTally,
  outcome: Outcome | undefined,
): StreamReport {
  const { basis, guessedInside } = descriptionOf(metadata, stream);
  const rotation = metadata.rotations(stream.number);
  const { number, session, ssrc, collision, format, rate, encrypted, contributor } = stream;
  const { startTimeMs = 0, endTimeMs = 0 } = metadata.streams.get(number)?.properties ?? {};
  const durationMs = Math.max(0, endTimeMs - startTimeMs);
  return {
    number,
    session,
    ssrc,
    ...(collision > 0 && { collision }),
    payloadType: format.payloadType,
    media: format.media,
    codec: format.encoding || null,
    ...((basis === 'guessed' || guessedInside?.length) && { guessed: true }),
    clockRateHz: rate?.nominalHz ?? null,
    channels: format.channels ?? null,
    skewPpm: rate ? Math.round((rate.actualHz / rate.nominalHz - 1) * 1e6) : 0,
    encrypted,
    contributor,
    startMs: startTimeMs,
    durationMs,
    packets,
    bytes,
    bitrate: durationMs > 0 ? Math.round((bytes * 8000) / durationMs) : 0,
    ...(rotation.length > 0 && { rotation }),
    playsAs: outcome?.playsAs || null,
    whyNotPlayed: outcome?.reason || null,
  };
}

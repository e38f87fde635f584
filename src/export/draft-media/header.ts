/** The header of a translated draft file. Its size is the same before the frames are written as after. */
import { randomUUID } from 'node:crypto';
import {
  type DescriptionRecord,
  type DraftHeader,
  STREAM_FLAG,
  type StreamProperties,
  TIMING,
} from '../../asf/draft/header.js';
import { markerObjects } from '../../asf/draft/markers.js';
import { audioType, COLOR_TABLE, CONCEALMENT, codecId, MEDIA_TYPE, videoType } from '../../asf/draft/media-types.js';
import { selectionObjects } from '../../asf/draft/selection.js';
import { fileTotals, withTotals } from '../../asf/draft/totals.js';
import { encode, toFileTime } from '../../asf/fields.js';
import type { SeekColumn } from '../../asf/seek-points.js';
import { labelOf } from '../../asf-mapping/events.js';
import { languageTag } from '../../asf-mapping/first-header.js';
import { RECORD } from '../../asf-mapping/format.js';
import { parityRecords } from '../../asf-mapping/integrity-records.js';
import { ownRecord, record, sdesRecordType } from '../../asf-mapping/records.js';
import { plainStream } from '../../asf-mapping/streams.js';
import type { AudioFormat, VideoFormat } from '../../codecs/codec.js';
import { largest } from '../../collections.js';
import { alternativesAmong } from '../../frames/alternatives.js';
import type { MediaStream } from '../../frames/source.js';
import { INTEGRITY_VERSION } from '../../integrity/layout.js';
import { NO_BYTES } from '../../io/cursor.js';
import type { Notes } from './notes.js';
import type { WrittenStream } from './unit-writer.js';

/** The last picture's duration is taken to be the mean duration, up to this limit. */
const MAX_PICTURE_US = 1e6;

export function translatedHeader(
  written: readonly WrittenStream[],
  notes: Notes,
  index: { intervalMs: number; columns: readonly SeekColumn[] },
): DraftHeader {
  const tags = written.map(({ track: { stream, streams } }) =>
    languageTag(streams[0]?.place?.language || notes.languages.get(stream)),
  );
  const languages = [...new Set([languageTag(undefined), ...tags])];
  const streams = written.map((each, i) => propertiesOf(each, languages.indexOf(tags[i] as string)));
  const tracks = written.map(({ number, track }) => ({ ...track, number }));
  const alternatives = alternativesAmong(tracks, notes.alternatives);
  const media = tracks.map(({ number, format }) => ({ number, media: format.kind }));
  const playDurationMs = largest(streams, ({ endTimeMs }) => endTimeMs);
  const meters = written.map(({ units }) => units);
  const identity = { fileId: randomUUID(), creationDate: toFileTime(notes.wallClockUs), expirationDate: 0n };
  const title = notes.title ? [record(RECORD.title, 0, notes.title)] : [];
  const integrity = [ownRecord('checksums', INTEGRITY_VERSION), ...parityRecords(notes.parityPercent)];
  return {
    file: [{ ...identity, ...fileTotals(streams, meters, alternatives), playDurationMs, flags: 0 }],
    languages: [languages],
    streams,
    descriptions: [[record(RECORD.toolName, 0, 'asfrec'), ...title, ...integrity, ...written.flatMap(sourceRecords)]],
    markers: markerObjects(notes.markers, index.columns, playDurationMs),
    ...selectionObjects(streams, { media, alternatives, scalable: [] }),
    indexParameters: [{ intervalMs: index.intervalMs, specifiers: index.columns.map(({ specifier }) => specifier) }],
  };
}

/** §3.3.2 and Appendix C. */
function sourceRecords({ number, track }: WrittenStream): DescriptionRecord[] {
  const { ssrc, sdes } = (track.streams[0] as MediaStream).source;
  return [
    record(RECORD.ssrc, number, ssrc),
    ...[...sdes].map(([name, value]) => record(sdesRecordType(name), number, value)),
  ];
}

function propertiesOf(written: WrittenStream, language: number): StreamProperties {
  const { number, track, units, frames, lastUs, ticksPerSecond } = written;
  const { format } = track;
  const firstUs = Math.min(written.firstUs, lastUs);
  const pictureUs = (lastUs - firstUs) / Math.max(1, frames.count - 1);
  const endUs = format.kind === 'audio' ? written.endUs : lastUs + Math.min(pictureUs, MAX_PICTURE_US);
  const flags = STREAM_FLAG.recordable | STREAM_FLAG.seekable;
  return {
    ...withTotals(plainStream(number, MEDIA_TYPE[format.kind]), units),
    startTimeMs: Math.floor(firstUs / 1000),
    endTimeMs: Math.round(endUs / 1000),
    timing: { flags, kind: TIMING.full, delta: 0, numerator: 1, denominator: ticksPerSecond },
    language,
    names: [{ language: 0, name: labelOf((track.streams[0] as MediaStream).source) }],
    // RFC 2361 names a registered codec this way.
    mimeType:
      format.kind === 'audio'
        ? `audio/vnd.wave;codec=${format.tag.toString(16)}`
        : `video/vnd.avi;codec=${format.fourCc}`,
    typeSpecific: format.kind === 'audio' ? audioData(format, written) : videoData(format, written, endUs - firstUs),
  };
}

/** 8.1. The frame of plain samples is one sample of each channel, and an object holds many. */
function audioData(format: AudioFormat, { frames, soundUs }: WrittenStream): Buffer {
  const { sampleRateHz, channels, codecData, blockBytes, sampleWidth, silence } = format;
  const count = Math.max(1, frames.count);
  const sizes = sampleWidth
    ? { averageFrameBytes: blockBytes, maximumFrameBytes: blockBytes, samplesPerFrame: silence?.samples ?? 1 }
    : {
        averageFrameBytes: Math.round(frames.bytes / count),
        maximumFrameBytes: frames.largest,
        samplesPerFrame: Math.round((soundUs * sampleRateHz) / 1e6 / count),
      };
  const isConstant = sampleWidth !== undefined || frames.bytes === frames.largest * count;
  return encode(audioType, {
    codec: codecId(format.tag),
    concealment: CONCEALMENT.none,
    // G.726 tells its rate by this field alone, and its frames vary only with the packets' length.
    sampleBits: isConstant || format.sampleBits < 8 ? format.sampleBits : 0,
    sampleRateHz,
    ...sizes,
    channels,
    concealmentData: NO_BYTES,
    codecData,
  });
}

/** 8.2 */
function videoData(format: VideoFormat, { frames, keyframes }: WrittenStream, durationUs: number): Buffer {
  const [width, height] = [Math.min(format.width, 0xffff), Math.min(format.height, 0xffff)];
  const perSecond = (count: number): number => (durationUs > 0 ? (count * 1e6) / durationUs : 0);
  return encode(videoType, {
    codec: codecId(format.fourCc),
    colorTable: COLOR_TABLE.none,
    framesPerSecond: perSecond(frames.count),
    keyframesPerSecond: perSecond(keyframes.count),
    maximumKeyframesPerSecond: Math.max(perSecond(keyframes.count), 1e6 / keyframes.leastGapUs),
    averageFrameBytes: Math.round(frames.bytes / Math.max(1, frames.count)),
    maximumFrameBytes: frames.largest,
    width,
    height,
    displayWidth: width,
    displayHeight: height,
    colorBits: 24,
    codecData: format.codecData,
  });
}

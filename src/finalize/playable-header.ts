/** The header of a recording's playable file (ASF 01.20.05, sections 3, 4 and 8). */

import {
  CODEC_TYPE,
  EXTENDED_FLAG,
  type ExtendedStream,
  type MetadataRecord,
  type PlayableHeader,
  type StreamProperties,
  TICKS_PER_MS,
  VALUE_TYPE,
} from '../asf/playable/header.js';
import { audioStream, videoStream } from '../asf/playable/media-types.js';
import { type RateMeter, toBitrate } from '../asf/rate-meter.js';
import { callOf } from '../asf-mapping/call-records.js';
import { labelOf, type Marker } from '../asf-mapping/events.js';
import { languageTag } from '../asf-mapping/first-header.js';
import { APP_COMMAND_TYPE, RECORD } from '../asf-mapping/format.js';
import type { RecordingMetadata } from '../asf-mapping/metadata.js';
import { MAX_CODEC_DATA_BYTES, type MediaFormat } from '../codecs/codec.js';
import { clamp, largest, sum } from '../collections.js';
import type { MediaStream } from '../frames/source.js';
import type { Track } from '../frames/track.js';
import { Writer } from '../io/writer.js';
import type { MixPlan } from '../mix/plan.js';
import { mixTags } from '../mix/tags.js';
import { formatName } from '../sdp/payload-format.js';
import { formatSsrc } from '../text.js';
import { callTags, callTitle } from './call-tags.js';
import { PREROLL_MS } from './muxer.js';
import { defaultTrack, selectionObjects, trackAlternatives } from './playable-selection.js';

/** Text fields have a 16-bit length in bytes. */
const MAX_CHARACTERS = 32_000;
const MAX_NAME_CHARACTERS = 600;
/** The last picture's duration is taken to be the mean duration, up to this limit. */
const MAX_PICTURE_MS = 1000;
/** What a track adds to the header besides its names, its SDES and its codec's data. */
const TRACK_BYTES = 700;

/** What the header says of where a track came from. */
export interface TrackLabel {
  name: string;
  /** A place in the Language List. */
  language: number;
  /** Of an elementary stream, for which the SDP cannot name one. It is added to the list. */
  ownLanguage?: string | undefined;
  codecDescription: string;
  tags: [name: string, value: string][];
}

/** A track that has been written. */
export interface WrittenTrack {
  track: Track;
  label: TrackLabel;
  meter: RateMeter;
  /** In the file. */
  endUs: number;
}

const wide = (text: string): Buffer => Buffer.from(`${text.slice(0, MAX_CHARACTERS)}\0`, 'utf16le');

/** The header objects that do not depend on the frames. `offsetAt` gives the packet for a presentation time. */
export function recordingHeader(
  metadata: RecordingMetadata,
  markers: readonly Marker[],
  leadMs: number,
  offsetAt: (timeMs: number) => number,
): PlayableHeader {
  const text = (type: number): string => (metadata.value(type) ?? '').slice(0, MAX_CHARACTERS);
  const commands = metadata.commands
    .filter(({ type }) => type === APP_COMMAND_TYPE)
    .map(({ timeMs, command }) => ({
      timeMs: clamp(timeMs + leadMs + PREROLL_MS, PREROLL_MS, 2 ** 32 - 1),
      type: 0,
      command: command.slice(0, 0xfffe),
    }));
  const entries = markers.map((marker) => {
    const timeMs = clamp(marker.timeMs + leadMs, 0, 2 ** 32 - 1);
    return {
      offset: offsetAt(timeMs + PREROLL_MS),
      timeTicks: (timeMs + PREROLL_MS) * TICKS_PER_MS,
      sendTimeMs: timeMs,
      description: marker.text.slice(0, MAX_NAME_CHARACTERS),
    };
  });
  const call = callOf(metadata);
  const tags: [string, string][] = [['WM/ToolName', 'asfrec'], ...(call ? callTags(call) : [])];
  const title = text(RECORD.title) || (call ? callTitle(call) : '');
  return {
    description: [{ title, author: '', copyright: '', description: text(RECORD.description), rating: '' }],
    extendedDescription: [tags.map(([name, value]) => ({ name, type: VALUE_TYPE.text, value: wide(value) }))],
    scriptCommands: commands.length > 0 ? [{ types: [APP_COMMAND_TYPE], commands }] : [],
    markers: entries.length > 0 ? [{ name: '', entries }] : [],
  };
}

/** For a track that starts with this stream. */
export function streamLabel(metadata: RecordingMetadata, stream: MediaStream): TrackLabel {
  const { ssrc, sdes } = stream.source;
  return {
    name: nameOf(metadata, stream),
    language: metadata.streams.get(stream.stored.number)?.properties.language ?? 0,
    ownLanguage: stream.place?.language ? languageTag(stream.place.language) : undefined,
    codecDescription: `RTP ${formatName((stream.place ? stream.stored : stream).format)}`.slice(0, 40),
    tags: [['SSRC', formatSsrc(ssrc)] as const, ...sdes].map(([name, value]) => [`RTP/${name}`, value]),
  };
}

export function mixLabel(plan: MixPlan): TrackLabel {
  return { name: 'Mix', language: 0, codecDescription: 'Mix', tags: mixTags(plan) };
}

/** The most that a track adds to the header. */
export function maxTrackBytes(label: TrackLabel): number {
  const metadataBytes = sum(metadataOf(label, 0), ({ name, value }) => 14 + 2 * name.length + value.length);
  return TRACK_BYTES + 2 * label.name.length + metadataBytes + MAX_CODEC_DATA_BYTES;
}

export function languagesOf(metadata: RecordingMetadata): string[] {
  return metadata.languages.length > 0 ? metadata.languages.map(languageTag) : [languageTag(undefined)];
}

export function endMsOf({ track, meter: { firstMs, lastMs, count }, endUs }: WrittenTrack): number {
  const pictureMs =
    track.format.kind === 'video' ? Math.min((lastMs - firstMs) / Math.max(1, count - 1), MAX_PICTURE_MS) : 0;
  return Math.round(Math.max(endUs / 1000, lastMs) + pictureMs);
}

/**
 * 8.2.6: all but one stream of each kind are hidden from players that can handle only one. A mix is that one,
 * and VLC chooses it for that. ffmpeg numbers streams as it meets them and chooses the first with the most
 * channels, so a mix that wins by its channels is declared last, where it leaves `0:a:0` to the first source.
 */
export function tracksHeader(
  metadata: RecordingMetadata,
  own: readonly WrittenTrack[],
  mix: WrittenTrack | undefined,
): { header: PlayableHeader; maximumBitrate: number } {
  const tracks = mix ? [mix, ...own] : own;
  const late = mix && channelsOf(mix) > largest(own, channelsOf) ? [mix] : [];
  const alternatives = trackAlternatives(
    metadata,
    own.map(({ track }) => track),
  );
  const open = new Set((['audio', 'video'] as const).map((kind) => defaultTrack(tracks, kind, alternatives)));
  const languages = languagesOf(metadata);
  for (const { label } of own) {
    if (label.ownLanguage && !languages.includes(label.ownLanguage)) languages.push(label.ownLanguage);
  }
  const rated = tracks.map((each) => ({
    number: each.track.number,
    media: each.track.format.kind,
    bitrate: withOverhead(each.meter, averageBitrateOf(each)),
    isHidden: !open.has(each),
  }));
  const content = {
    languages: [languages],
    extendedStreams: tracks.map((each) =>
      extendedStreamOf(each, languages, open.has(each) ? [] : [propertiesOf(each)]),
    ),
    ...selectionObjects(rated, alternatives),
    metadata: [tracks.flatMap(({ track, label }) => metadataOf(label, track.number))],
  };
  const shown = tracks.filter((each) => open.has(each));
  const header = {
    streams: shown.filter((each) => !late.includes(each)).map(propertiesOf),
    lateStreams: late.map(propertiesOf),
    extension: [{ content }],
    codecs: [{ entries: tracks.map(({ track, label }) => codecEntry(track.format, label)) }],
    bitrates: [rated.map(({ number, bitrate }) => ({ stream: number, bitrate }))],
  };
  // A track that is shorter than a second has more bits in a second than in all of it.
  const peakOf = (each: WrittenTrack): number => Math.max(each.meter.peakBitrate, averageBitrateOf(each));
  return { header, maximumBitrate: toBitrate(sum(shown, (each) => withOverhead(each.meter, peakOf(each)))) };
}

/** Over the time that the track plays. A lone picture has no duration, and is taken to have the longest. */
function averageBitrateOf(written: WrittenTrack): number {
  const { bytes, firstMs } = written.meter;
  return toBitrate((bytes * 8000) / (Math.max(0, endMsOf(written) - firstMs) || MAX_PICTURE_MS));
}

function channelsOf({ track: { format } }: WrittenTrack): number {
  return format.kind === 'audio' ? format.channels : 0;
}

function withOverhead({ overheadBytes, bytes }: RateMeter, bitrate: number): number {
  return toBitrate(bitrate * (1 + overheadBytes / Math.max(1, bytes)));
}

function nameOf(metadata: RecordingMetadata, { source, stored, place }: MediaStream): string {
  const section = metadata.streams.get(stored.number)?.properties.names[0]?.name;
  const program = place && `programme ${place.program}, PID ${place.pid}${place.language && ` (${place.language})`}`;
  return [labelOf(source), section, program].filter(Boolean).join(': ').slice(0, MAX_NAME_CHARACTERS);
}

function metadataOf({ tags }: TrackLabel, stream: number): MetadataRecord[] {
  return tags.map(([name, value]) => ({ language: 0, stream, name, type: VALUE_TYPE.text, value: wide(value) }));
}

function propertiesOf(written: WrittenTrack): StreamProperties {
  const { number, format } = written.track;
  if (format.kind === 'video') return videoStream(number, format);
  const isConstant = format.sampleWidth !== undefined || format.blockBytes > 1;
  const bytesPerSecond =
    isConstant && format.silence
      ? (format.sampleRateHz * format.blockBytes) / format.silence.samples
      : Math.ceil(averageBitrateOf(written) / 8);
  return audioStream(number, { ...format, bytesPerSecond }, written.meter.largest);
}

/** A bucket that leaks at the peak rate of any second, and holds a second, never overflows. */
function extendedStreamOf(
  written: WrittenTrack,
  languages: readonly string[],
  hidden: StreamProperties[],
): ExtendedStream {
  const { track, meter, label } = written;
  const bucket = { bitrate: meter.peakBitrate, bufferMs: 1000, initialFullnessMs: 0 };
  return {
    startTimeMs: meter.firstMs,
    endTimeMs: endMsOf(written),
    bucket,
    alternateBucket: bucket,
    largestObjectBytes: meter.largest,
    flags: EXTENDED_FLAG.seekable,
    number: track.number,
    language: label.ownLanguage ? languages.indexOf(label.ownLanguage) : label.language,
    frameTicks:
      track.format.kind === 'video'
        ? Math.round(((meter.lastMs - meter.firstMs) * TICKS_PER_MS) / Math.max(1, meter.count - 1))
        : 0,
    names: [{ language: 0, name: label.name }],
    extensions: [],
    contained: { streams: hidden },
  };
}

function codecEntry(
  format: MediaFormat,
  label: TrackLabel,
): { type: number; name: string; description: string; info: Buffer } {
  const info = format.kind === 'video' ? new Writer().ascii(format.fourCc) : new Writer().u16(format.tag);
  return {
    type: CODEC_TYPE[format.kind],
    name: format.name,
    description: label.codecDescription,
    info: info.written,
  };
}

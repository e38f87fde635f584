/** What `inspect --json` prints of a draft header's own objects. These names are stable; new ones may be added. */

/** A stream of one of the ASF draft's standard media types. */
export interface StandardStreamReport {
  number: number;
  media: 'audio' | 'video' | 'image' | 'timecode' | 'text' | 'midi' | 'command' | 'hotspot';
  name: string | null;
  language: string | null;
  mimeType: string | null;
  startMs: number;
  durationMs: number;
  /** Whole media objects, counted in the data, and how many of them are Clean Points. */
  objects: number;
  keyframes: number;
  bytes: number;
  bitrate: number;
  /** The fields of its Type-Specific Data. A GUID is given by its name where it has one, and bytes in hexadecimal. */
  format: Record<string, unknown>;
  /** The first of its texts, commands, timecodes, MIDI events or hotspots, by Send Time. */
  content: { timeMs: number; value: unknown }[];
  /** Why `format` or `content` is not complete. */
  damage: string | null;
}

/** Each is present only if the file has any. Streams are given by their `number`. */
export interface DraftObjectsReport {
  /** In a file that is not a recording of ours. Those of a recording are its `events`. */
  markers?: { timeMs: number; text: string }[];
  /** Streams of which a player takes one. The reason is `language`, `bitrate`, `unknown` or a GUID. */
  exclusions?: { reason: string; streams: number[] }[];
  /** From the highest. */
  priorities?: { stream: number; mandatory: boolean }[];
  /** The layers of each scalable source, from its base up. */
  layers?: { stream: number; enhancement: string; dependsOn: number[] }[][];
}

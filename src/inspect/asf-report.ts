/**
 * What `inspect --json` prints for an ASF file that is not a recording. These names are stable; new ones may be added.
 */
import type { IndexSummary } from '../asf/playable/indexes.js';

export interface AsfStreamReport {
  number: number;
  /** `audio`, `video`, `command` and so on, or the GUID of a type that is not standard. */
  media: string;
  /** A video's four-character code, or an audio format's name or tag. */
  codec: string | null;
  width?: number;
  height?: number;
  sampleRateHz?: number;
  channels?: number;
  /** Over how many packets the audio is spread, and in what pieces. */
  spread?: { span: number; packetBytes: number; chunkBytes: number };
  name: string | null;
  language: string | null;
  /** Declared inside its Extended Stream Properties, where old players do not look. */
  hidden: boolean;
  tags: { name: string; value: string }[];
  startMs: number;
  durationMs: number;
  /** Whole media objects, counted in the packets. */
  objects: number;
  keyframes: number;
  brokenObjects: number;
  bytes: number;
  bitrate: number;
}

export interface AsfReport {
  kind: 'asf';
  /** By DRM. */
  protected: boolean;
  broadcast: boolean;
  seekable: boolean;
  /** ISO 8601. */
  created: string | null;
  durationMs: number;
  prerollMs: number;
  bytes: number;
  packetBytes: number;
  /** All whole packets, and how many of them have each feature. */
  packets: { total: number; single: number; multiple: number; compressed: number; errorCorrection: number };
  tags: { name: string; value: string }[];
  streams: AsfStreamReport[];
  markers: { timeMs: number; text: string }[];
  commands: { timeMs: number; type: string; command: string }[];
  /** Every other object, with the fields that src/asf/playable/header.ts gives it. */
  objects: { name: string; content: unknown }[];
  indexes: IndexSummary[];
  warnings: string[];
}
